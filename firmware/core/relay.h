/* Time-proportioning: at most one pulse a cycle, and what a cycle cannot give carries over. */
#pragma once

#include "setup.h"

/* All zeros is a relay that has only just opened, so the least pause also holds across a restart. */
struct relay {
    int32_t owed; /* duty × steps */
    uint16_t left, held;
    bool is_on, has_pulsed;
};

/* Call each step. A duty of 0 ends a pulse at once; nothing shortens a pause. */
bool relay_step(struct relay *relay, const struct relay_setup *setup, uint16_t duty);
