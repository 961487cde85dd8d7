"""Recordings: MCAP files of ROS 2 messages, written and read so as to survive a crash."""
