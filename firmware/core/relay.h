/* Time-proportioning: at most one pulse a cycle, and what a cycle cannot give carries over.
 * The rules are those of the agent's Proportioner, in heatloop_edge/devices/proportioning.py. */
#pragma once

#include "setup.h"

/* All zeros is a relay that has only just opened, so the least pause also holds across a restart. */
struct relay {
    int32_t owed;          /* duty × steps; negative while a pulse is ahead of the demand */
    uint16_t left;         /* steps until the next pulse may start */
    uint16_t held;         /* steps since it last switched */
    uint16_t duty, steady; /* the last duty, and the steps for which it has stood */
    bool is_on;
};

/* Call each step. No pulse starts at a duty of 0, but one that is running lasts its least time and pays its debt. */
bool relay_step(struct relay *relay, const struct relay_setup *setup, uint16_t duty);
/* Ends a pulse at once, and forgets what is owed. Nothing shortens a pause or a cycle. */
void relay_stop(struct relay *relay);
