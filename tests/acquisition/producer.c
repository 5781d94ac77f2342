/* A GenTL producer for the tests. It keeps the buffers, and leaves the camera to hooks set from Python.
 *
 * There is one interface and one stream, and no thread: a frame is asked for when the consumer waits for one.
 */
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

enum { OK = 0, NOT_IMPLEMENTED = -1003, IN_USE = -1004, TIMEOUT = -1011, TOO_SMALL = -1016 };
enum { STRING = 1, INT32 = 5, UINT64 = 8, POINTER = 10, BOOL8 = 11, SIZE = 12 };
enum { MOST_BUFFERS = 16 };
#define XML_ADDRESS 0x7000000000000000ULL /* beyond any camera's registers */

typedef struct { uint64_t width, height, padding, format, id, filled, incomplete; } Frame;
typedef struct { void *base, *user; size_t size; uint64_t place_in_queue; Frame frame; } Buffer;
typedef struct {
    int (*count)(void);
    int (*open)(int camera);
    int (*access)(uint64_t address, void *data, size_t size, int writing);
    int (*frame)(void *base, size_t size, Frame *frame);
    void (*flush)(void);
    size_t (*payload)(void); /* zero leaves it to the camera's PayloadSize */
} Hooks;
typedef struct { const char *error_text; int for_events, for_interfaces; } Quirks;

static Hooks hooks;
static Quirks quirks = {"test", NOT_IMPLEMENTED, OK};
static const char *camera_xml, *module_xml;
static Buffer buffers[MOST_BUFFERS];
static uint64_t queued;
static int library_open, camera_open, streaming;
static char the_system, the_interface, the_device, the_camera, the_stream, the_event; /* their addresses are handles */

void SetHooks(const Hooks *given, const char *camera, const char *modules) {
    hooks = *given, camera_xml = camera, module_xml = modules;
}

void SetQuirks(const Quirks *given) { quirks = *given; }

static const char *xml_of(void *port) { return port == &the_camera ? camera_xml : module_xml; }

#define ANSWER int32_t *type, void *out, size_t *size

static int answer(int32_t kind, const void *value, size_t length, ANSWER) {
    if (type) *type = kind;
    if (out && *size < length) return TOO_SMALL;
    if (out) memcpy(out, value, length);
    *size = length;
    return OK;
}

#define TEXT(text) answer(STRING, text, strlen(text) + 1, type, out, size)
#define VALUE(kind, ctype, value) answer(kind, &(ctype){value}, sizeof(ctype), type, out, size)

/* The library and its ports */

int GCInitLib(void) { return library_open ? IN_USE : (library_open = 1, OK); }
int GCCloseLib(void) { library_open = camera_open = streaming = 0; memset(buffers, 0, sizeof buffers); return OK; }

int GCGetLastError(int32_t *code, char *out, size_t *size) {
    int32_t *type = NULL;
    *code = 0;
    return TEXT(quirks.error_text);
}

int GCGetInfo(int32_t question, ANSWER) {
    return question == 4 ? TEXT("Custom") : question < 8 ? TEXT("heliofringe tests") : NOT_IMPLEMENTED;
}

int GCGetPortInfo(void *port, int32_t question, ANSWER) {
    if (question >= 5 && question <= 10) return VALUE(BOOL8, uint8_t, question == 5 || question == 7 || question == 8);
    return question == 3 ? TEXT("Custom") : TEXT("Device");
}

int GCGetNumPortURLs(void *port, uint32_t *count) { *count = 1; return OK; }

int GCGetPortURLInfo(void *port, uint32_t index, int32_t question, ANSWER) {
    char url[64];
    snprintf(url, sizeof url, "local:camera.xml;%llx;%zx", XML_ADDRESS, strlen(xml_of(port)));
    return question == 0 ? TEXT(url) : NOT_IMPLEMENTED;
}

int GCReadPort(void *port, uint64_t address, void *data, size_t *size) {
    if (address < XML_ADDRESS) return hooks.access(address, data, *size, 0);
    memcpy(data, xml_of(port) + (address - XML_ADDRESS), *size);
    return OK;
}

int GCWritePort(void *port, uint64_t address, void *data, size_t *size) { return hooks.access(address, data, *size, 1); }

int GCRegisterEvent(void *source, int32_t kind, void **event) {
    return source == &the_stream && kind == 1 ? (*event = &the_event, OK) : quirks.for_events;
}

int GCUnregisterEvent(void *source, int32_t kind) { return OK; }

/* System, interface and device */

int TLOpen(void **system) { *system = &the_system; return OK; }
int TLClose(void *system) { return OK; }
int TLGetInfo(void *system, int32_t question, ANSWER) { return GCGetInfo(question, type, out, size); }
int TLUpdateInterfaceList(void *system, uint8_t *changed, uint64_t timeout) { return quirks.for_interfaces; }
int TLGetNumInterfaces(void *system, uint32_t *count) { *count = 1; return OK; }
int TLGetInterfaceID(void *system, uint32_t index, char *out, size_t *size) { int32_t *type = NULL; return TEXT("wire"); }
int TLOpenInterface(void *system, const char *id, void **interface) { *interface = &the_interface; return OK; }

int IFClose(void *interface) { return OK; }
int IFGetInfo(void *interface, int32_t question, ANSWER) { return question == 2 ? TEXT("Custom") : TEXT("wire"); }
int IFUpdateDeviceList(void *interface, uint8_t *changed, uint64_t timeout) { return OK; }
int IFGetNumDevices(void *interface, uint32_t *count) { *count = hooks.count(); return OK; }

int IFGetDeviceID(void *interface, uint32_t index, char *out, size_t *size) {
    int32_t *type = NULL;
    char id[] = {'S', 'N', '1' + index, 0};
    return TEXT(id);
}

int IFGetDeviceInfo(void *interface, const char *id, int32_t question, ANSWER) {
    switch (question) {
    case 0: case 7: return TEXT(id);
    case 1: return TEXT("Test");
    case 2: case 4: return TEXT("Camera");
    case 3: return TEXT("Custom");
    case 5: return VALUE(INT32, int32_t, 1);
    default: return NOT_IMPLEMENTED;
    }
}

int IFOpenDevice(void *interface, const char *id, int32_t access, void **device) {
    int status = camera_open ? IN_USE : hooks.open(id[2] - '1');
    if (status == OK) camera_open = 1, *device = &the_device;
    return status;
}

int DevClose(void *device) { camera_open = 0; return OK; }
int DevGetInfo(void *device, int32_t question, ANSWER) { return IFGetDeviceInfo(0, "SN", question, type, out, size); }
int DevGetPort(void *device, void **port) { *port = &the_camera; return OK; }
int DevGetNumDataStreams(void *device, uint32_t *count) { *count = 1; return OK; }
int DevGetDataStreamID(void *device, uint32_t index, char *out, size_t *size) { int32_t *type = NULL; return TEXT("0"); }
int DevOpenDataStream(void *device, const char *id, void **stream) { *stream = &the_stream; return OK; }

/* The stream and its buffers */

int DSClose(void *stream) { return OK; }

int DSGetInfo(void *stream, int32_t question, ANSWER) {
    switch (question) {
    case 0: return TEXT("0");
    case 7: return VALUE(SIZE, size_t, hooks.payload());
    case 9: return VALUE(BOOL8, uint8_t, hooks.payload() > 0);
    case 10: return TEXT("Custom");
    case 12: return VALUE(SIZE, size_t, 1);
    default: return NOT_IMPLEMENTED;
    }
}

int DSAnnounceBuffer(void *stream, void *base, size_t size, void *user, Buffer **handle) {
    for (Buffer *buffer = buffers; buffer < buffers + MOST_BUFFERS; buffer++)
        if (!buffer->base) return *buffer = (Buffer){.base = base, .user = user, .size = size}, *handle = buffer, OK;
    return IN_USE;
}

int DSRevokeBuffer(void *stream, Buffer *buffer, void **base, void **user) {
    if (base) *base = buffer->base;
    if (user) *user = buffer->user;
    *buffer = (Buffer){0};
    return OK;
}

int DSQueueBuffer(void *stream, Buffer *buffer) {
    memset(buffer->base, 0, buffer->size); /* whoever kept a view of it, and no copy, will notice */
    buffer->place_in_queue = ++queued;
    return OK;
}

int DSFlushQueue(void *stream, int32_t how) {
    for (int index = 0; index < MOST_BUFFERS; index++) buffers[index].place_in_queue = 0;
    hooks.flush();
    return OK;
}

int DSStartAcquisition(void *stream, int32_t flags, uint64_t count) { streaming = 1; return OK; }
int DSStopAcquisition(void *stream, int32_t flags) { streaming = 0; return OK; }

int DSGetBufferInfo(void *stream, Buffer *buffer, int32_t question, ANSWER) {
    const Frame *frame = &buffer->frame;
    switch (question) {
    case 0: return VALUE(POINTER, void *, buffer->base);
    case 1: return VALUE(SIZE, size_t, buffer->size);
    case 2: return VALUE(POINTER, void *, buffer->user);
    case 3: case 16: return VALUE(UINT64, uint64_t, frame->id); /* also as the time stamp */
    case 7: return VALUE(BOOL8, uint8_t, frame->incomplete);
    case 9: return VALUE(SIZE, size_t, frame->filled);
    case 10: return VALUE(SIZE, size_t, frame->width);
    case 11: return VALUE(SIZE, size_t, frame->height);
    case 14: return VALUE(SIZE, size_t, frame->padding);
    case 19: return VALUE(SIZE, size_t, 1); /* an image */
    case 20: return VALUE(UINT64, uint64_t, frame->format);
    default: return NOT_IMPLEMENTED;
    }
}

int EventFlush(void *event) { return OK; }

int EventGetInfo(void *event, int32_t question, ANSWER) {
    if (question == 0) return VALUE(INT32, int32_t, 1);
    return question >= 3 ? VALUE(SIZE, size_t, 2 * sizeof(void *)) : NOT_IMPLEMENTED;
}

int EventGetData(void *event, void **out, size_t *size, uint64_t timeout_ms) {
    Buffer *next = NULL;
    for (Buffer *buffer = buffers; buffer < buffers + MOST_BUFFERS; buffer++)
        if (buffer->place_in_queue && (!next || buffer->place_in_queue < next->place_in_queue)) next = buffer;
    int status = next && streaming ? hooks.frame(next->base, next->size, &next->frame) : TIMEOUT;
    if (status == TIMEOUT) nanosleep(&(struct timespec){0, 1000000}, NULL);
    if (status != OK) return status;
    next->place_in_queue = 0;
    out[0] = next, out[1] = next->user, *size = 2 * sizeof(void *);
    return OK;
}

/* The binding complains of each function that is absent. */

#define STUB(name) int name(void) { return NOT_IMPLEMENTED; }
STUB(GCGetPortURL) STUB(GCReadPortStacked) STUB(GCWritePortStacked) STUB(TLGetInterfaceInfo) STUB(IFGetParentTL)
STUB(DevGetParentIF) STUB(DSAllocAndAnnounceBuffer) STUB(DSAnnounceCompositeBuffer) STUB(DSGetBufferChunkData)
STUB(DSGetBufferID) STUB(DSGetBufferPartInfo) STUB(DSGetBufferSegmentInfo) STUB(DSGetFlowInfo) STUB(DSGetNumBufferParts)
STUB(DSGetNumBufferSegments) STUB(DSGetNumFlows) STUB(DSGetParentDev) STUB(DSGetBufferInfoStacked)
STUB(DSGetBufferPartInfoStacked) STUB(EventGetDataInfo) STUB(EventKill)
