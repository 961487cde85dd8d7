/* One Kinect for Windows on a USB bus that fails as USB_FAULT says, for the real libfreenect. */
#include <libusb-1.0/libusb.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { HEAD = 12 };

static char camera, claimed;
static libusb_device *bus[] = {(libusb_device *)&camera, NULL};
static uint16_t request[8];
static struct stream {
    uint32_t flag, payload, frame, first_tick, sent;
    struct libusb_transfer *waiting;
} depth = {0x70, 1748, 640 * 480 * 11 / 8, 0}, color = {0x80, 1908, 640 * 480, 500000};

static int fails(const char *fault) { return !strcmp(getenv("USB_FAULT"), fault); }

int libusb_init(libusb_context **context) { return 0; }
void libusb_exit(libusb_context *context) {}
ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list) { *list = bus; return 1; }
void libusb_free_device_list(libusb_device **list, int unref) {}
libusb_device *libusb_get_device(libusb_device_handle *handle) { return bus[0]; }
libusb_device *libusb_get_parent(libusb_device *device) { return NULL; }
uint8_t libusb_get_bus_number(libusb_device *device) { return 1; }
int libusb_get_max_iso_packet_size(libusb_device *device, unsigned char end) { return 1920; }
int libusb_kernel_driver_active(libusb_device_handle *handle, int number) { return 0; }
int libusb_attach_kernel_driver(libusb_device_handle *handle, int number) { return 0; }
int libusb_set_interface_alt_setting(libusb_device_handle *handle, int number, int setting) {
    return fails("setting") ? LIBUSB_ERROR_OTHER : 0;
}
int libusb_release_interface(libusb_device_handle *handle, int number) { return claimed = 0; }
void libusb_close(libusb_device_handle *handle) {}

int libusb_get_device_descriptor(libusb_device *device, struct libusb_device_descriptor *found) {
    *found = (struct libusb_device_descriptor){.idVendor = 0x045e, .idProduct = 0x02bf};
    return 0;
}

int libusb_open(libusb_device *device, libusb_device_handle **handle) {
    if (fails("permission")) return LIBUSB_ERROR_ACCESS;
    *handle = (libusb_device_handle *)device;
    return 0;
}

int libusb_claim_interface(libusb_device_handle *handle, int number) {
    return claimed++ || fails("busy") ? LIBUSB_ERROR_BUSY : 0;
}

/* A command is four words and its arguments. Each is answered with zeros of the expected length. */
int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t kind, uint16_t value,
                            uint16_t index, unsigned char *data, uint16_t length, unsigned timeout) {
    if (fails("handshake")) return LIBUSB_ERROR_TIMEOUT;
    if (!(type & LIBUSB_ENDPOINT_IN)) {
        memcpy(request, data, length < sizeof request ? length : sizeof request);
        return length;
    }
    int size = request[2] == 0x04 ? 334 : request[2] != 0x16 ? 2 : request[4] == 0x40 ? 118
             : request[4] == 0x41 ? 8 : 4;
    uint16_t head[] = {'R' | 'B' << 8, size / 2, request[2], request[3]};
    memset(data, 0, length);
    memcpy(data, head, sizeof head);
    return sizeof head + size;
}

static struct stream *stream_of(struct libusb_transfer *transfer) {
    return transfer->endpoint == 0x82 ? &depth : &color;
}

int libusb_submit_transfer(struct libusb_transfer *transfer) {
    struct stream *stream = stream_of(transfer);
    if (fails("bandwidth") || (fails("color-bandwidth") && stream == &color)) return LIBUSB_ERROR_IO;
    stream->waiting = transfer;
    return 0;
}

/* Frames in which every bit is set, 2,000,000 ticks apart. */
static void fill(struct stream *stream) {
    struct libusb_transfer *transfer = stream->waiting;
    if (!transfer) return;
    uint32_t packets = stream->frame / stream->payload + 1;
    for (int i = 0; i < transfer->num_iso_packets; i++, stream->sent++) {
        unsigned char *packet = libusb_get_iso_packet_buffer_simple(transfer, i);
        uint32_t place = stream->sent % packets, last = place == packets - 1;
        uint32_t ticks = stream->sent / packets * 2000000 + stream->first_tick;
        unsigned char flag = stream->flag | (last ? 5 : place ? 2 : 1);
        memset(packet, 0xff, HEAD + stream->payload);
        memcpy(packet, (unsigned char[]){'R', 'B', 0, flag, 0, stream->sent}, 6);
        memcpy(packet + 8, &ticks, 4);
        transfer->iso_packet_desc[i].actual_length =
            HEAD + (last ? stream->frame % stream->payload : stream->payload);
    }
    int errs = fails("errors") || (fails("color-errors") && stream == &color);
    transfer->status = errs ? LIBUSB_TRANSFER_ERROR : LIBUSB_TRANSFER_COMPLETED;
    if (fails("unplug") && stream == &depth && depth.sent > 4 * packets)
        transfer->status = LIBUSB_TRANSFER_NO_DEVICE;
    transfer->callback(transfer);
}

int libusb_handle_events_timeout(libusb_context *context, struct timeval *timeout) {
    usleep(1000);
    fill(&depth);
    if (color.sent * 242 <= depth.sent * 162) fill(&color); /* their packets a frame */
    return 0;
}

int libusb_handle_events(libusb_context *context) { return 0; }

int libusb_cancel_transfer(struct libusb_transfer *transfer) {
    transfer->status = LIBUSB_TRANSFER_CANCELLED;
    transfer->callback(transfer);
    stream_of(transfer)->waiting = NULL;
    return 0;
}
