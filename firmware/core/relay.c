#include "relay.h"

static bool wants_on(const struct relay *relay, const struct relay_setup *setup, uint16_t duty)
{
    int32_t due = relay->owed + (int32_t)duty * relay->left;
    if (relay->is_on)
        return duty == FULL_DUTY || relay->held < setup->min_on || due >= FULL_DUTY;
    bool is_worth_a_pulse = !relay->has_pulsed && due >= FULL_DUTY && due >= (int32_t)setup->min_on * FULL_DUTY;
    return relay->held >= setup->min_off && (duty == FULL_DUTY || is_worth_a_pulse);
}

bool relay_step(struct relay *relay, const struct relay_setup *setup, uint16_t duty)
{
    if (relay->left == 0) {
        relay->left = setup->cycle;
        relay->has_pulsed = false;
    }
    bool is_on = duty && wants_on(relay, setup, duty);
    if (is_on != relay->is_on)
        relay->held = 0;
    relay->is_on = is_on;
    relay->has_pulsed = duty && (relay->has_pulsed || is_on);
    relay->held += relay->held < UINT16_MAX;
    relay->left--;

    int32_t most = (int32_t)setup->cycle * FULL_DUTY, owed = relay->owed + duty - (is_on ? FULL_DUTY : 0);
    relay->owed = !duty ? 0 : owed > most ? most : owed < -most ? -most : owed;
    return is_on;
}
