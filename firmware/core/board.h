/* The safety logic: what may heat, and what latches. */
#pragma once

#include "relay.h"
#include "sensor.h"
#include "store.h"

enum latch {
    LATCH_HOT = 0x01,
    LATCH_SENSOR = 0x02,
    LATCH_SILENCE = 0x04,
    LATCH_WATCHDOG = 0x08,
    LATCH_HOST = 0x10,
    LATCH_MEMORY = 0x20,
    LATCH_ANY = 0x3F,
};
/* In a word of latches, channel 1 has the low byte. */
#define ON_BOTH_CHANNELS(latch) ((uint16_t)(latch) << 8 | (latch))

#define RESET_MARGIN 5.0f /* K under `tripped_at`, and under the limit */

struct channel {
    const struct channel_setup *setup;
    struct sampler sampler;
    struct relay relay;
    struct reading reading;
    float limit;
    float lagged, ahead; /* the temperature half a lookahead ago and a whole one on, if it rises evenly */
    float tripped_at;    /* the lowest reading that has tripped it */
    bool has_been_read;
    bool has_demanded; /* since the last good reading */
    uint8_t hot_readings;
    uint16_t faulty_ms;
    uint8_t latches;
    bool is_driven;     /* the host has asked for `demand`, and its time has not run out */
    uint32_t driven_at; /* the stamp on that request */
    uint16_t demand, duty;
};

struct board {
    const struct setup *setup;
    struct channel channels[CHANNELS];
    struct store store;
    uint32_t start_number;
    uint32_t now; /* ms; it wraps after 49 days, so only differences count */
    uint8_t ticks;
    bool is_contactor_closed;
};

/* `latches` are those known from before the reset, beside the stored ones. */
void board_start(struct board *board, const struct setup *setup, uint16_t latches);
void board_tick(struct board *board);
/* True if the channel has no power because the other one has opened their contactor. */
bool board_is_blocked(const struct board *board, const struct channel *channel);

/* Each returns false if it is refused. */
bool channel_drive(struct channel *channel, uint16_t demand, uint32_t stamp);
bool channel_lower_limit(struct channel *channel, float limit);
bool channel_reset(struct channel *channel);

void channel_off(struct channel *channel);
void channel_latch(struct channel *channel, uint8_t latch);
