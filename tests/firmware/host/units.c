/* `UNIT=NAME units` runs one test of the logic. pytest finds the names here. */
#include <math.h>
#include <stddef.h>
#include <string.h>

#include "fake.h"

static const char *wanted;
static void (*chosen)(void);

#define TEST(name)                                                      \
    static void name(void);                                             \
    __attribute__((constructor)) static void offer_##name(void)         \
    {                                                                   \
        if ((wanted = getenv("UNIT")) && strcmp(wanted, #name) == 0)    \
            chosen = name;                                              \
    }                                                                   \
    static void name(void)

#define LATCHES(channel) (board.channels[(channel) - 1].latches)
#define IS_ALL_OFF (!fake.heaters[0] && !fake.heaters[1] && !fake.is_contactor_closed)

TEST(crc_has_its_check_value)
{
    CHECK(crc32("123456789", 9) == 0xCBF43926);
}

TEST(nothing_heats_without_a_session)
{
    link = (struct link){0};
    CHECK(ask(DRIVE, 1, FULL_DUTY) == WRONG_SESSION);
    pass(1000);
    CHECK(IS_ALL_OFF);
}

TEST(wrong_requests_do_nothing)
{
    CHECK(ask(DRIVE, 1, FULL_DUTY + 1) == MALFORMED && ask(DRIVE, 1, -1) == MALFORMED);
    CHECK(ask(DRIVE, 1, 65536 + 5) == MALFORMED);
    CHECK(ask(DRIVE, 0, 5) == MALFORMED && ask(DRIVE, 3, 5) == MALFORMED && ask(99, 1, 5) == MALFORMED);
    setup.channels[1].output = OUTPUT_NONE;
    CHECK(ask(DRIVE, 2, 5) == MALFORMED);
    pass(100);
    CHECK(IS_ALL_OFF);
}

TEST(only_a_fresh_drive_feeds_the_time_out)
{
    struct request first = fresh_request(DRIVE, 1, 5000);
    CHECK(deliver(first) == DONE);
    for (int round = 0; round < 29; round++) {
        pass(100);
        CHECK(fake.heaters[0] == 5000);
        CHECK(deliver(first) == REPEATED);
        CHECK(ask(STATUS, 0, 0) == DONE && ask(RESET, 1, 0) == DONE && ask(DRIVE, 2, 0) == DONE);
    }
    pass(100);
    CHECK(IS_ALL_OFF && LATCHES(1) == LATCH_SILENCE);
}

TEST(a_delayed_request_gains_no_time)
{
    struct request late = fresh_request(DRIVE, 1, 5000);
    pass(1002);
    CHECK(deliver(late) == STALE);
    late = fresh_request(DRIVE, 1, 5000);
    late.stamp += 2;
    CHECK(deliver(late) == STALE);
    late = fresh_request(DRIVE, 1, 5000);
    pass(900);
    CHECK(deliver(late) == DONE);
    pass(2100);
    CHECK(IS_ALL_OFF);
}

TEST(a_request_that_was_overtaken_by_off_does_not_heat)
{
    struct request overtaken = fresh_request(DRIVE, 1, 5000), off = fresh_request(OFF, 1, 0);
    off.sequence++;
    CHECK(deliver(off) == DONE && deliver(overtaken) == REPEATED);
}

TEST(off_needs_no_session)
{
    drive(1, 5000, 500);
    CHECK(deliver((struct request){.kind = OFF, .channel = 1}) == DONE);
    pass(5000);
    CHECK(IS_ALL_OFF && !LATCHES(1));
}

TEST(a_recorded_conversation_is_useless_after_a_restart)
{
    struct request recorded = fresh_request(DRIVE, 1, 5000);
    power_up();
    CHECK(deliver(recorded) == WRONG_SESSION);
}

TEST(the_clock_and_the_sequence_may_wrap)
{
    board.now = UINT32_MAX - 2001;
    link.sequence = UINT16_MAX - 10;
    drive(1, 5000, 1000);
    pass(2500);
    CHECK(fake.heaters[0] == 5000);
    drive(1, 6000, 1000);
    CHECK(fake.heaters[0] == 6000);
    pass(2900);
    CHECK(IS_ALL_OFF);
}

TEST(silence_with_the_heater_off_opens_the_contactor_without_a_latch)
{
    drive(1, 0, 500);
    CHECK(fake.is_contactor_closed);
    pass(3000);
    CHECK(IS_ALL_OFF && !LATCHES(1));
}

TEST(the_limit_only_goes_down)
{
    CHECK(ask(LIMIT, 1, 80001) == REFUSED && ask(LIMIT, 1, INT32_MAX) == REFUSED);
    CHECK(ask(LIMIT, 1, 50000) == DONE && ask(LIMIT, 1, 60000) == REFUSED);
    ask(HELLO, 0, 0);
    ask(RESET, 1, 0);
    CHECK(fake.reply.status.channels[0].limit == 50000 && fake.reply.status.channels[1].limit == 80000);
    set_temperature(1, 51);
    drive(1, 5000, 600);
    CHECK(IS_ALL_OFF && LATCHES(1) == LATCH_HOT);
}

TEST(one_hot_reading_cuts_and_two_latch)
{
    drive(1, 5000, 200);
    set_temperature(1, 90);
    drive(1, 5000, 200);
    CHECK(!fake.heaters[0] && !LATCHES(1));
    set_temperature(1, 70);
    drive(1, 5000, 200);
    CHECK(fake.heaters[0] == 5000);
    set_temperature(1, 90);
    drive(1, 5000, 200);
    fake.adc[0] = 0; /* a fault in between must not hide it */
    drive(1, 5000, 200);
    CHECK(!fake.heaters[0]);
    set_temperature(1, 90);
    drive(1, 5000, 200);
    CHECK(IS_ALL_OFF && LATCHES(1) == LATCH_HOT);
}

static void rise_from(float celsius, int32_t duty)
{
    for (; celsius < 79 && !LATCHES(1); celsius += 0.6f) {
        set_temperature(1, celsius);
        drive(1, duty, READING_MS / 2);
        drive(1, 0, READING_MS / 2); /* off at each reading, which must not hide the heating */
    }
}

TEST(a_fast_rise_is_cut_early_but_only_while_heating)
{
    setup.channels[0].lookahead_ms = 3000;
    rise_from(20, 0);
    CHECK(!LATCHES(1));
    rise_from(20, FULL_DUTY);
    CHECK(LATCHES(1) == LATCH_HOT && fabsf(board.channels[0].reading.celsius - (80 - 3 * 3)) < 1.5f);
    set_temperature(1, 69);
    pass(400);
    CHECK(ask(RESET, 1, 0) == REFUSED);
    set_temperature(1, 64);
    pass(400);
    CHECK(ask(RESET, 1, 0) == DONE);
}

TEST(a_reset_needs_the_cause_gone_and_leaves_the_heater_off)
{
    set_temperature(1, 90);
    pass(400);
    set_temperature(1, 77);
    pass(400);
    CHECK(ask(RESET, 1, 0) == REFUSED);
    fake.adc[0] = 0;
    pass(200);
    CHECK(ask(RESET, 1, 0) == REFUSED);
    set_temperature(1, 70);
    pass(200);
    CHECK(ask(DRIVE, 1, 5000) == REFUSED);
    struct request reset = fresh_request(RESET, 1, 0);
    CHECK(deliver(reset) == DONE);
    pass(200);
    CHECK(IS_ALL_OFF && !LATCHES(1));
    CHECK(ask(TRIP, 1, 0) == DONE && deliver(reset) == REPEATED && LATCHES(1) == LATCH_HOST);
}

static void drive_with_faults(int bad_in_four)
{
    for (int reading = 0; reading < 100; reading++) {
        set_temperature(1, reading % 4 < bad_in_four ? -50 : 20);
        drive(1, 5000, READING_MS);
    }
}

TEST(stray_faults_pass_and_frequent_ones_latch)
{
    drive_with_faults(2);
    CHECK(fake.heaters[0] == 5000);
    drive_with_faults(3);
    CHECK(IS_ALL_OFF && LATCHES(1) == LATCH_SENSOR);
}

TEST(a_loose_wire_is_a_fault_and_not_a_cool_reading)
{
    for (int tick = 0; tick < READING_TICKS; tick++) {
        set_temperature(1, tick % 10 < 2 ? -50 : 70);
        board_tick(&board);
    }
    CHECK(board.channels[0].reading.fault == FAULT_OPEN);
}

TEST(a_sensor_that_never_worked_never_heats_and_latches_only_when_needed)
{
    fake.adc[0] = 0;
    power_up();
    pass(5000);
    CHECK(!LATCHES(1));
    ask(DRIVE, 1, FULL_DUTY);
    pass(STEP_MS);
    CHECK(IS_ALL_OFF && LATCHES(1) == LATCH_SENSOR);
}

TEST(a_latch_stops_only_the_channels_on_its_contactor)
{
    ask(TRIP, 1, 0);
    drive(2, 5000, 200);
    CHECK(IS_ALL_OFF && !LATCHES(2) && fake.reply.status.channels[1].is_blocked);
    setup.channels[1].is_on_contactor = false;
    drive(2, 5000, 200);
    CHECK(fake.heaters[1] == 5000 && !fake.is_contactor_closed && !fake.reply.status.channels[1].is_blocked);
}

TEST(a_second_sensor_guards_the_first_heater)
{
    setup.channels[1].output = OUTPUT_NONE;
    drive(1, 5000, 200);
    fake.adc[1] = 0;
    drive(1, 5000, 1200);
    CHECK(IS_ALL_OFF && LATCHES(2) == LATCH_SENSOR);
}

TEST(power_may_fail_at_any_byte_of_a_record)
{
    /* More than a lap of the ring, so that old records are overwritten too. */
    for (int round = 0; round < 300; round++) {
        int writes = 1 + round % (sizeof(struct record) + 1);
        fake.writes_left = writes;
        ask(TRIP, 1, 0);
        pass(100);
        power_up();
        /* Until its number changes, a slot may still be its old, intact record. */
        CHECK(LATCHES(1) == LATCH_HOST || writes <= (int)offsetof(struct record, number));
        ask(TRIP, 1, 0);
        pass(100);
        fake.writes_left = writes;
        ask(RESET, 1, 0);
        pass(100);
        power_up();
        CHECK(LATCHES(1) == 0 || (LATCHES(1) == LATCH_HOST && writes < (int)sizeof(struct record)));
        ask(RESET, 1, 0);
        ask(RESET, 2, 0);
        pass(100);
    }
}

TEST(starts_wear_the_eeprom_evenly_and_latch_nothing)
{
    for (int start = 0; start < 929; start++)
        power_up();
    CHECK(!LATCHES(1) && !LATCHES(2) && board.start_number == 930);
    for (int address = 0; address < EEPROM_BYTES; address++)
        CHECK(fake.wear[address] <= 10);
}

TEST(foreign_data_is_erased_and_a_newer_format_latches)
{
    for (int address = 0; address < EEPROM_BYTES; address++)
        fake.eeprom[address] = address * 37;
    power_up();
    power_up();
    CHECK(!LATCHES(1) && !LATCHES(2));
    struct record newer = {.format = STORE_FORMAT + 1, .number = 99};
    newer.crc = crc32(&newer, sizeof newer - CRC_BYTES);
    memcpy(fake.eeprom, &newer, sizeof newer);
    power_up();
    CHECK(LATCHES(1) == LATCH_MEMORY && ask(RESET, 1, 0) == DONE);
}

TEST(a_relay_gives_the_mean_within_its_least_times)
{
    const struct relay_setup times = {.cycle = 1000, .min_on = 100, .min_off = 200};
    for (uint16_t duty = 0; duty <= FULL_DUTY; duty += 250) {
        struct relay relay = {0};
        long on = 0, pulses = 0, held = 0, steps = 200 * times.cycle;
        for (long step = 0, was_on = false; step < steps; step++, held++) {
            bool is_on = relay_step(&relay, &times, duty);
            if (is_on != was_on) {
                CHECK(held >= (was_on ? times.min_on : times.min_off));
                pulses += is_on;
                held = 0;
            }
            on += was_on = is_on;
        }
        CHECK(fabs((double)on / steps - (double)duty / FULL_DUTY) < 0.005 && pulses <= 200);
        relay_stop(&relay);
        CHECK(!relay_step(&relay, &times, 0));
    }
}

TEST(an_alternating_demand_gives_its_mean_in_one_pulse_a_cycle)
{
    const struct relay_setup times = {.cycle = 1000, .min_on = 50, .min_off = 50};
    for (uint16_t high = 1000; high <= FULL_DUTY; high += 1000)
        for (long half = 25; half <= 1600; half *= 4) {
            struct relay relay = {0};
            long on = 0, started = -times.cycle, steps = 640000;
            for (long step = 0, was_on = false; step < steps; step++) {
                uint16_t duty = step / half % 2 ? 0 : high;
                bool is_on = relay_step(&relay, &times, duty);
                if (is_on && !was_on) {
                    CHECK(duty && step - started >= times.cycle);
                    started = step;
                }
                CHECK(is_on || !was_on || step - started >= times.min_on);
                on += was_on = is_on;
            }
            CHECK(fabs((double)on / steps - 0.5 * high / FULL_DUTY) < 0.005);
        }
}

TEST(heat_that_could_not_be_given_in_time_is_not_given_late)
{
    const struct relay_setup times = {.cycle = 1000, .min_off = 900};
    struct relay relay = {0};
    for (long step = 0; step < 3000; step++)
        CHECK(relay_step(&relay, &times, FULL_DUTY) == (step >= times.min_off));
    CHECK(!relay_step(&relay, &times, 0));
}

TEST(a_long_grace_carries_a_firing_through_stray_faults)
{
    setup.sensor_grace_ms = 5000;
    power_up();
    srand48(1);
    for (long reading = 0; reading < 8 * 3600 * (1000 / READING_MS); reading++) {
        set_temperature(1, drand48() < 0.2 ? -50 : 20);
        drive(1, 5000, READING_MS);
        CHECK(!LATCHES(1));
    }
    set_temperature(1, -50);
    drive(1, 5000, 5200);
    CHECK(IS_ALL_OFF && LATCHES(1) == LATCH_SENSOR);
}

static void start_finishing_a_long_pulse(void)
{
    unpack();
    setup.channels[0].output = OUTPUT_RELAY;
    setup.channels[0].relay = (struct relay_setup){.cycle = 60000, .min_on = 12000};
    power_up();
    drive(1, FULL_DUTY, 200);
    CHECK(ask(IDLE, 1, 0) == DONE);
    pass(500);
    CHECK(ask(IDLE, 1, 0) == DONE && fake.heaters[0] && fake.reply.status.channels[0].duty == FULL_DUTY);
}

TEST(every_way_of_switching_off_cuts_a_pulse_that_is_being_finished)
{
    const uint8_t kinds[] = {DRIVE, OFF, TRIP, HELLO};
    for (size_t index = 0; index < sizeof kinds; index++) {
        start_finishing_a_long_pulse();
        ask(kinds[index], 1, 0);
        ask(IDLE, 1, 0);
        pass(STEP_MS);
        CHECK(!fake.heaters[0]);
    }
    start_finishing_a_long_pulse();
    set_temperature(1, 120);
    pass(2 * READING_MS);
    CHECK(!fake.heaters[0]);
    start_finishing_a_long_pulse();
    ask(TRIP, 2, 0);
    pass(STEP_MS);
    CHECK(IS_ALL_OFF);
    start_finishing_a_long_pulse();
    pass(3000);
    CHECK(IS_ALL_OFF && LATCHES(1) == LATCH_SILENCE);
}

TEST(the_longest_cycle_does_not_overflow)
{
    const struct relay_setup times = {.cycle = 60000, .min_on = 0, .min_off = 60000};
    struct relay relay = {0};
    long on = 0;
    for (long step = 0; step < 300000; step++)
        on += relay_step(&relay, &times, step < 200000 ? FULL_DUTY : 1);
    CHECK(on >= 140000);
}

static struct reading thermocouple(uint32_t word)
{
    return max31855_reading((uint8_t[]){word >> 24, word >> 16, word >> 8, word});
}

TEST(max31855_words_of_the_datasheet)
{
    /* With both junctions at one temperature there is no voltage to correct. */
    CHECK(fabsf(thermocouple(0x01901900).celsius - 25) < 0.01f);
    CHECK(fabsf(thermocouple(0xFFF0FF00).celsius + 1) < 0.01f);
    CHECK(fabsf(thermocouple(0xFEC0EC00).celsius + 20) < 0.01f);
    CHECK(fabsf(thermocouple(0x3E800000).celsius - 1000) < 0.1f);
    CHECK(thermocouple(0x64001900).fault == FAULT_RANGE);
    CHECK(thermocouple(0x7FFD1901).fault == FAULT_OPEN && thermocouple(0x00011902).fault == FAULT_SHORT_TO_GROUND);
    CHECK(thermocouple(0x00011904).fault == FAULT_SHORT_TO_SUPPLY);
    CHECK(thermocouple(0).fault == FAULT_NO_CHIP && thermocouple(UINT32_MAX).fault == FAULT_NO_CHIP);
}

TEST(every_thermocouple_word_reads_in_order)
{
    for (int junction = -55; junction <= 127; junction += 13) {
        float last = -INFINITY;
        for (int32_t quarters = -8192; quarters < 8192; quarters++) {
            struct reading reading = thermocouple((uint32_t)quarters << 18 | (uint16_t)(junction * 256));
            CHECK(reading.fault || (reading.celsius > last && fabsf(reading.celsius) < 1400));
            last = reading.fault ? last : reading.celsius;
        }
    }
}

TEST(platinum_follows_its_table)
{
    const struct channel_setup pt100 = {.rtd_ohms = 100, .rtd_reference_ohms = 400};
    const float rows[][2] = {{-200, 18.52}, {-100, 60.26}, {0, 100}, {100, 138.51}, {400, 247.09}, {850, 390.48}};
    for (size_t row = 0; row < sizeof rows / sizeof *rows; row++) {
        uint16_t word = lroundf(rows[row][1] / 400 * 32768) << 1;
        struct reading reading = max31865_reading(&pt100, (uint8_t[8]){0, word >> 8, word});
        CHECK(!reading.fault && fabsf(reading.celsius - rows[row][0]) < 0.05f);
    }
    for (int bit = 2; bit < 8; bit++)
        CHECK(max31865_reading(&pt100, (uint8_t[8]){0, 0x40, 0, [7] = 1 << bit}).fault);
    CHECK(max31865_reading(&pt100, (uint8_t[8]){0, 0x40, 1}).fault);
}

int main(void)
{
    CHECK(chosen);
    unpack();
    power_up();
    chosen();
}
