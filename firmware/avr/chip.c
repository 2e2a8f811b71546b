#include "chip.h"

#include <avr/eeprom.h>
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <avr/wdt.h>
#include <util/atomic.h>

#include "board.h"

#define CONTACTOR _BV(PB0)                  /* D8 */
#define HEATER(channel) (_BV(PB1) << (channel)) /* D9 and D10 */
#define OUTPUTS (CONTACTOR | HEATER(0) | HEATER(1))
#define SELECT(channel) (_BV(PD7) >> (channel)) /* D7 and D6 */
#define MOSI _BV(PB3)
#define MISO _BV(PB4)
#define SCK _BV(PB5)

#define STALL_TICKS (100 / TICK_MS)
#define KEPT_MARK 0x4C8E51A7UL

/* RAM outlasts every reset but a loss of power, after which `check` does not fit. */
static volatile struct {
    uint16_t latches;
    uint32_t check;
} kept __attribute__((section(".noinit")));

static volatile uint8_t ticks_due;

static void switch_all_off(void)
{
    TCCR1A = _BV(WGM11);
    PORTB &= ~OUTPUTS;
    DDRB |= OUTPUTS;
}

void hal_keep_latches(uint16_t latches)
{
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        kept.latches = latches;
        kept.check = KEPT_MARK ^ latches;
    }
}

uint16_t chip_start(void)
{
    switch_all_off();
    uint8_t cause = MCUSR;
    MCUSR = 0;
    wdt_enable(WDTO_250MS);

    /* Fast PWM with ICR1 as its top, at a 64th of the clock. ICR1 takes a value only in such a mode. */
    TCCR1B = _BV(WGM13) | _BV(WGM12);
    ICR1 = F_CPU / 64 / SETUP.pwm_hz - 1;
    TCCR1B |= _BV(CS11) | _BV(CS10);

    PORTD |= SELECT(0) | SELECT(1);
    DDRD |= SELECT(0) | SELECT(1);
    PORTB |= MISO; /* pulled up, so that a missing chip reads as all ones */
    DDRB |= MOSI | SCK;

    DIDR0 = _BV(ADC0D) | _BV(ADC1D);
    ADMUX = SETUP.has_external_reference ? 0 : _BV(REFS0);
    ADCSRA = _BV(ADEN) | _BV(ADPS2) | _BV(ADPS1) | _BV(ADPS0);

    /* A bootloader may use the watchdog to leave after an external reset or power-up, which is no fault. */
    bool was_watchdog = (cause & (_BV(WDRF) | _BV(EXTRF) | _BV(PORF))) == _BV(WDRF);
    uint16_t latches = kept.check == (KEPT_MARK ^ kept.latches) ? kept.latches : 0;
    return latches | (was_watchdog ? ON_BOTH_CHANNELS(LATCH_WATCHDOG) : 0);
}

void chip_start_clock(void)
{
    TCCR0A = _BV(WGM01);
    OCR0A = F_CPU / 256 * TICK_MS / 1000 - 1;
    TCCR0B = _BV(CS02);
    TIMSK0 = _BV(OCIE0A);
    sei();
}

/* Some bootloaders wipe the cause of a reset, so a stalled main loop is noted before the watchdog bites. */
ISR(TIMER0_COMPA_vect)
{
    if (++ticks_due < STALL_TICKS)
        return;
    switch_all_off();
    hal_keep_latches(kept.latches | ON_BOTH_CHANNELS(LATCH_WATCHDOG));
    for (;;) {}
}

bool chip_take_tick(void)
{
    if (!ticks_due)
        return false;
    ATOMIC_BLOCK(ATOMIC_RESTORESTATE) {
        ticks_due--;
    }
    return true;
}

void chip_sleep(void)
{
    cli();
    if (!ticks_due && !uart_has_byte()) {
        sleep_enable();
        sei(); /* takes effect after the next instruction, so no wake-up is missed */
        sleep_cpu();
        sleep_disable();
    }
    sei();
}

void hal_feed_watchdog(void)
{
    wdt_reset();
}

void hal_heater(uint8_t channel, uint16_t duty)
{
    uint8_t connection = channel ? _BV(COM1B1) : _BV(COM1A1);
    uint16_t period = ICR1 + 1, counts = ((uint32_t)duty * period + FULL_DUTY / 2) / FULL_DUTY;
    /* The timer gives a sliver of a pulse even at 0, so steady levels come from the port. */
    if (counts > 0 && counts < period) {
        *(channel ? &OCR1B : &OCR1A) = counts - 1;
        TCCR1A |= connection;
    } else {
        TCCR1A &= ~connection;
        PORTB = counts ? PORTB | HEATER(channel) : PORTB & ~HEATER(channel);
    }
}

void hal_contactor(bool is_closed)
{
    if (is_closed)
        PORTB |= CONTACTOR;
    else
        PORTB &= ~CONTACTOR;
}

uint16_t hal_adc(uint8_t channel)
{
    ADMUX = (ADMUX & _BV(REFS0)) | channel;
    ADCSRA |= _BV(ADSC);
    loop_until_bit_is_clear(ADCSRA, ADSC);
    return ADC;
}

void hal_spi(uint8_t channel, uint8_t mode, uint8_t *bytes, uint8_t count)
{
    SPCR = _BV(SPE) | _BV(MSTR) | _BV(SPR0) | mode << CPHA; /* 1 MHz */
    PORTD &= ~SELECT(channel);
    for (; count--; bytes++) {
        SPDR = *bytes;
        loop_until_bit_is_set(SPSR, SPIF);
        *bytes = SPDR;
    }
    PORTD |= SELECT(channel);
}

uint8_t hal_eeprom_read(uint16_t address)
{
    return eeprom_read_byte((const uint8_t *)address);
}

bool hal_eeprom_write(uint16_t address, uint8_t value)
{
    if (!eeprom_is_ready())
        return false;
    eeprom_update_byte((uint8_t *)address, value);
    return true;
}
