#include "board.h"

#include <math.h>

#include "hal.h"

#define HOT_READINGS 2 /* the first one already cuts the heater */

#define EACH_CHANNEL(channel, board) \
    for (__auto_type channel = &(board)->channels[0]; channel < (board)->channels + CHANNELS; channel++)

void channel_off(struct channel *channel)
{
    channel->is_driven = false;
    channel->demand = 0;
    relay_stop(&channel->relay);
}

void channel_latch(struct channel *channel, uint8_t latch)
{
    if (channel->setup->sensor != SENSOR_NONE)
        channel->latches |= latch;
    channel_off(channel);
}

bool channel_drive(struct channel *channel, uint16_t demand, uint32_t stamp)
{
    if (channel->latches)
        return false;
    channel->is_driven = true;
    channel->driven_at = stamp;
    channel->demand = demand;
    return true;
}

bool channel_lower_limit(struct channel *channel, float limit)
{
    if (limit > channel->limit)
        return false;
    channel->limit = limit;
    return true;
}

bool channel_reset(struct channel *channel)
{
    if (!channel->latches)
        return true;
    /* From any closer, a fast heater would pass the limit before its sensor showed the rise. */
    float cool = fminf(channel->tripped_at, channel->limit) - RESET_MARGIN;
    bool is_hot = channel->latches & LATCH_HOT ? channel->ahead >= cool
                                               : channel->reading.celsius >= channel->limit;
    if (channel->reading.fault || is_hot)
        return false;
    channel->latches = 0;
    return true;
}

static uint16_t all_latches(const struct board *board)
{
    return (uint16_t)board->channels[1].latches << 8 | board->channels[0].latches;
}

void board_start(struct board *board, const struct setup *setup, uint16_t latches)
{
    *board = (struct board){.setup = setup};
    latches |= store_open(&board->store);
    if (board->store.is_newer_format)
        latches = ON_BOTH_CHANNELS(LATCH_MEMORY);
    for (uint8_t index = 0; index < CHANNELS; index++) {
        struct channel *channel = &board->channels[index];
        channel->setup = &setup->channels[index];
        channel->limit = channel->tripped_at = channel->setup->limit;
        channel->reading.fault = channel->setup->sensor == SENSOR_NONE ? FAULT_NO_SENSOR : FAULT_STARTING;
        sampler_start(&channel->sampler, setup, index);
        uint8_t own = latches >> 8 * index;
        channel_latch(channel, own & ~LATCH_ANY ? LATCH_MEMORY : own);
    }
    hal_keep_latches(all_latches(board));
    board->start_number = store_mark_start(&board->store, all_latches(board));
}

/* A sensor trails its heater, so a rise is carried forward and the heater is cut before the limit. */
static void judge_temperature(struct channel *channel)
{
    float celsius = channel->reading.celsius;
    float weight = READING_MS / (READING_MS + channel->setup->lookahead_ms / 2.0f);
    bool is_rising = channel->has_been_read && celsius > channel->lagged;
    channel->lagged = is_rising ? channel->lagged + weight * (celsius - channel->lagged) : celsius;
    channel->ahead = celsius + 2 * (celsius - channel->lagged);
    channel->has_been_read = true;

    bool is_hot = celsius >= channel->limit || (channel->has_demanded && channel->ahead >= channel->limit);
    channel->has_demanded = false;
    channel->hot_readings = is_hot ? channel->hot_readings + (channel->hot_readings < HOT_READINGS) : 0;
    if (channel->hot_readings == HOT_READINGS && !(channel->latches & LATCH_HOT)) {
        channel->tripped_at = fminf(channel->tripped_at, celsius);
        channel_latch(channel, LATCH_HOT);
    }
}

/* Good readings pay off bad ones, so a stray fault passes and a sensor that mostly fails does not. */
static void judge_reading(struct channel *channel, uint16_t grace_ms)
{
    if (channel->reading.fault) {
        channel->faulty_ms += channel->faulty_ms < grace_ms ? READING_MS : 0;
        return;
    }
    channel->faulty_ms -= channel->faulty_ms ? READING_MS : 0;
    judge_temperature(channel);
}

static bool is_contactor_wanted(const struct board *board)
{
    EACH_CHANNEL(channel, board)
        if (channel->setup->is_on_contactor && channel->is_driven)
            return true;
    return false;
}

bool board_is_blocked(const struct board *board, const struct channel *channel)
{
    EACH_CHANNEL(other, board)
        if (other != channel && other->latches && other->setup->is_on_contactor)
            return channel->setup->is_on_contactor;
    return false;
}

static void watch(const struct board *board, struct channel *channel)
{
    /* Early by a step and 1 %, for a slow resonator: the time-out is a promise. */
    uint16_t silence_ms = board->setup->silence_ms, allowed = silence_ms - silence_ms / 100 - STEP_MS;
    if (channel->is_driven && board->now - channel->driven_at >= allowed)
        channel_latch(channel, channel->demand || channel->relay.is_on ? LATCH_SILENCE : 0);

    /* With nothing switched on, a sensor may be unplugged, or get its supply later than the board. */
    bool is_relied_on = channel->is_driven || (channel->setup->is_on_contactor && is_contactor_wanted(board));
    if (is_relied_on && channel->faulty_ms >= board->setup->sensor_grace_ms)
        channel_latch(channel, LATCH_SENSOR);
}

static void set_outputs(struct board *board)
{
    bool is_closed = is_contactor_wanted(board);
    EACH_CHANNEL(channel, board)
        if (channel->setup->is_on_contactor && channel->setup->sensor != SENSOR_NONE)
            is_closed &= channel->has_been_read && !channel->latches;

    for (uint8_t index = 0; index < CHANNELS; index++) {
        struct channel *channel = &board->channels[index];
        bool has_power = is_closed || !channel->setup->is_on_contactor;
        bool may_heat = has_power && channel->has_been_read && !channel->hot_readings;
        uint16_t duty = may_heat ? channel->demand : 0;
        channel->duty = duty;
        channel->has_demanded |= channel->demand > 0 || channel->relay.is_on;
        if (!may_heat)
            relay_stop(&channel->relay);
        if (channel->setup->output == OUTPUT_RELAY)
            duty = relay_step(&channel->relay, &channel->setup->relay, duty) ? FULL_DUTY : 0;
        if (!channel->duty) /* a pulse that is being finished must show in the status */
            channel->duty = duty;
        hal_heater(index, duty);
    }
    hal_contactor(board->is_contactor_closed = is_closed);
}

void board_tick(struct board *board)
{
    board->now += TICK_MS;
    EACH_CHANNEL(channel, board)
        if (sampler_tick(&channel->sampler, &channel->reading))
            judge_reading(channel, board->setup->sensor_grace_ms);
    if (++board->ticks == STEP_MS / TICK_MS) {
        board->ticks = 0;
        EACH_CHANNEL(channel, board)
            watch(board, channel);
        set_outputs(board);
        hal_feed_watchdog();
    }
    hal_keep_latches(all_latches(board));
    store_tick(&board->store, all_latches(board));
}
