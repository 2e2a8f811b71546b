/* The settings of board.mk, checked. The Makefile writes them to settings.h. */
#include "chip.h"
#include "settings.h"

#define WITHIN(name, least, most) \
    _Static_assert(name >= (least) && name <= (most), #name " must be from " #least " to " #most)

WITHIN(SILENCE_MS, 1000, 30000);
WITHIN(SENSOR_GRACE_MS, 200, 10000);
WITHIN(PWM_HZ, 4, 2500);
WITHIN(ADC_MILLIVOLTS, 2048, 5500);
_Static_assert(MAINS_HZ == 50 || MAINS_HZ == 60, "MAINS_HZ must be 50 or 60");

#define HIGHEST_READING(n)                      \
    (SENSOR##n == SENSOR_THERMISTOR ? 300       \
     : SENSOR##n == SENSOR_TMP36    ? 125       \
     : SENSOR##n == SENSOR_CURRENT  ? AT_20MA##n \
     : SENSOR##n == SENSOR_MAX31865 ? 850       \
                                    : 1350)

#define CHECK_CHANNEL(n)                                                                                   \
    WITHIN(LIMIT##n, -200, 3000);                                                                          \
    WITHIN(LOOKAHEAD_MS##n, 0, 60000);                                                                     \
    WITHIN(CYCLE_MS##n, 100, 600000);                                                                      \
    WITHIN(MIN_ON_MS##n, 0, 600000);                                                                       \
    WITHIN(MIN_OFF_MS##n, 0, 600000);                                                                      \
    WITHIN(NTC_OHMS##n, 100, 1000000);                                                                     \
    WITHIN(NTC_BETA##n, 2000, 6000);                                                                       \
    WITHIN(PULL_UP_OHMS##n, 100, 1000000);                                                                 \
    WITHIN(SHUNT_OHMS##n, 50, 250);                                                                        \
    WITHIN(AT_4MA##n, -273, 3000);                                                                         \
    WITHIN(AT_20MA##n, -273, 3000);                                                                        \
    WITHIN(RTD_OHMS##n, 100, 1000);                                                                        \
    WITHIN(RTD_REFERENCE_OHMS##n, 350, 10000);                                                             \
    WITHIN(RTD_WIRES##n, 2, 4);                                                                            \
    _Static_assert(AT_4MA##n < AT_20MA##n, "AT_4MA" #n " must be below AT_20MA" #n);                       \
    _Static_assert(LIMIT##n <= HIGHEST_READING(n), "LIMIT" #n " is more than SENSOR" #n " can read");      \
    _Static_assert(SENSOR##n != SENSOR_NONE || OUTPUT##n == OUTPUT_NONE, "OUTPUT" #n " needs a SENSOR" #n); \
    _Static_assert(SENSOR##n != SENSOR_CURRENT || 21 * SHUNT_OHMS##n < ADC_MILLIVOLTS,                     \
                   "SHUNT_OHMS" #n " is too large: 21 mA must stay below ADC_MILLIVOLTS");                 \
    _Static_assert(MIN_ON_MS##n + MIN_OFF_MS##n <= CYCLE_MS##n,                                            \
                   "MIN_ON_MS" #n " and MIN_OFF_MS" #n " must fit in CYCLE_MS" #n)

CHECK_CHANNEL(1);
CHECK_CHANNEL(2);

#define STEPS(ms) (((ms) + STEP_MS - 1) / STEP_MS)

#define CHANNEL(n)                                                                \
    {                                                                             \
        .sensor = SENSOR##n,                                                      \
        .output = OUTPUT##n,                                                      \
        .is_on_contactor = ON_CONTACTOR##n,                                       \
        .limit = LIMIT##n,                                                        \
        .lookahead_ms = LOOKAHEAD_MS##n,                                          \
        .relay = {STEPS(CYCLE_MS##n), STEPS(MIN_ON_MS##n), STEPS(MIN_OFF_MS##n)}, \
        .ntc_ohms = NTC_OHMS##n,                                                  \
        .ntc_beta = NTC_BETA##n,                                                  \
        .pull_up_ohms = PULL_UP_OHMS##n,                                          \
        .shunt_ohms = SHUNT_OHMS##n,                                              \
        .at_4ma = AT_4MA##n,                                                      \
        .at_20ma = AT_20MA##n,                                                    \
        .rtd_ohms = RTD_OHMS##n,                                                  \
        .rtd_reference_ohms = RTD_REFERENCE_OHMS##n,                              \
        .rtd_wires = RTD_WIRES##n,                                                \
    }

const struct setup SETUP = {
    .id = BOARD_ID,
    .silence_ms = SILENCE_MS,
    .sensor_grace_ms = SENSOR_GRACE_MS,
    .pwm_hz = PWM_HZ,
    .adc_millivolts = ADC_MILLIVOLTS,
    .mains_hz = MAINS_HZ,
    .has_external_reference = EXTERNAL_REFERENCE,
    .channels = {CHANNEL(1), CHANNEL(2)},
};
