#include "relay.h"

static bool wants_on(const struct relay *relay, const struct relay_setup *setup, uint16_t duty)
{
    int32_t due = relay->owed + (int32_t)duty * (relay->left ? relay->left : setup->cycle);
    if (relay->is_on)
        return duty == FULL_DUTY || relay->held < setup->min_on || due >= FULL_DUTY;
    bool is_worth_a_pulse = duty && due >= FULL_DUTY && due >= (int32_t)setup->min_on * FULL_DUTY;
    return !relay->left && relay->held >= setup->min_off && is_worth_a_pulse;
}

static void account(struct relay *relay, const struct relay_setup *setup, uint16_t duty)
{
    relay->steady = duty == relay->duty ? relay->steady + (relay->steady < setup->cycle) : 0;
    relay->duty = duty;
    /* At no power or full power a debt cannot be paid, and after a whole cycle it would come too late.
     * Less than one shortest pulse is kept at no power, or small demands with gaps would never add up. */
    bool is_stale = (!duty || duty == FULL_DUTY) && relay->steady == setup->cycle;
    int32_t most = (int32_t)(!is_stale ? setup->cycle : duty ? 0 : setup->min_on) * FULL_DUTY;
    int32_t least = -(int32_t)setup->cycle * FULL_DUTY;
    int32_t owed = relay->owed + duty - (relay->is_on ? FULL_DUTY : 0);
    relay->owed = owed > most ? most : owed < least ? least : owed;
}

bool relay_step(struct relay *relay, const struct relay_setup *setup, uint16_t duty)
{
    bool is_on = wants_on(relay, setup, duty);
    if (is_on != relay->is_on)
        relay->held = 0;
    relay->is_on = is_on;
    if (is_on && !relay->left)
        relay->left = setup->cycle;
    relay->held += relay->held < UINT16_MAX;
    relay->left -= relay->left > 0;
    account(relay, setup, duty);
    return is_on;
}

void relay_stop(struct relay *relay)
{
    if (relay->is_on)
        relay->held = 0;
    relay->is_on = false;
    if (relay->owed > 0)
        relay->owed = 0;
}
