/* Runs an image in simavr, with its UART on a pseudo-terminal and a rig on each channel.
 * Each line on standard input is a command, answered by a line of JSON; tests/support/simavr.py has them. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <math.h>
#include <poll.h>
#include <pty.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/inotify.h>
#include <time.h>
#include <unistd.h>

#include <avr_adc.h>
#include <avr_spi.h>
#include <avr_timer.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>

#include "rig.h"

#define HZ 16000000
#define SLICE 0.002      /* s of simulated time between looks at the terminal */
#define BOOTLOADER 0.5   /* s for which a board is deaf after its port was opened */
#define SPARE_FLASH 0x7000
#define PAINT 0xA5
#define QUEUE 65536

enum { DDRB = 0x24, PORTB = 0x25, DDRD = 0x2A, PORTD = 0x2B, SPCR = 0x4C, MCUSR = 0x54, TCCR1A = 0x80, RAM = 0x100 };
enum { POWER_ON = 0x01, EXTERNAL = 0x02, WATCHDOG = 0x08 };
enum { CONTACTOR, HEATER, PINS = HEATER + 2 };

struct pin {
    bool is_high;
    unsigned rises;
    double changed_at, high_for, shortest[2]; /* the shortest whole low and high spell */
};

static avr_t *avr;
static avr_irq_t *compare_outputs;
static struct rig rigs[2];
static struct pin pins[PINS];
static int terminal;
static double now, settled_at, heard_at, speed, tether;
static uint8_t levels, selects;
static unsigned watchdog_resets, ends_to_lose;
static bool is_uart_full, wipes_cause;
static struct {
    uint8_t bytes[QUEUE];
    size_t in, out;
} to_chip, from_chip;

static void settle(void)
{
    double seconds = now - settled_at;
    settled_at = now;
    for (int index = 0; index < PINS; index++)
        pins[index].high_for += pins[index].is_high * seconds;
    for (int index = 0; index < 2; index++) {
        struct rig *rig = &rigs[index];
        rig_advance(rig, seconds, pins[CONTACTOR].is_high && (pins[HEATER + index].is_high || rig->is_relay_stuck));
    }
}

/* The timer overrides the port. A pin that is not an output is pulled to off, as the docs demand. */
static uint8_t output_levels(void)
{
    uint8_t high = avr->data[PORTB];
    for (int index = 0; index < 2; index++)
        if (avr->data[TCCR1A] & 0xC0 >> 2 * index)
            high = (high & ~(1 << (HEATER + index))) | (compare_outputs[index].value & 1) << (HEATER + index);
    return high & avr->data[DDRB] & ((1 << PINS) - 1);
}

static void look_at_pins(void)
{
    uint8_t low_selects = avr->data[DDRD] & ~avr->data[PORTD] & 0xC0, high = output_levels();
    if (low_selects != selects)
        rigs[0].position = rigs[1].position = 0;
    selects = low_selects;
    if (high == levels)
        return;
    settle();
    levels = high;
    for (int index = 0; index < PINS; index++) {
        struct pin *pin = &pins[index];
        if (pin->is_high == (high >> index & 1))
            continue;
        if (pin->rises)
            pin->shortest[pin->is_high] = fmin(pin->shortest[pin->is_high], now - pin->changed_at);
        pin->is_high = !pin->is_high;
        pin->rises += pin->is_high;
        pin->changed_at = now;
    }
}

static void on_sleep(avr_t *, avr_cycle_count_t)
{
    look_at_pins();
}

static void on_uart_byte(avr_irq_t *, uint32_t value, void *)
{
    from_chip.bytes[from_chip.in++ % QUEUE] = value;
}

static void on_uart_room(avr_irq_t *, uint32_t value, void *is_xoff)
{
    is_uart_full = is_xoff && value;
}

static void on_adc_start(avr_irq_t *, uint32_t, void *)
{
    for (int index = 0; index < 2; index++)
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, index), rig_millivolts(&rigs[index], now));
}

static void on_spi_byte(avr_irq_t *, uint32_t value, void *)
{
    int mode = avr->data[SPCR] >> 2 & 3;
    uint8_t answer = selects == 0x80 || selects == 0x40 ? rig_spi(&rigs[selects == 0x40], value, mode, now) : 0xFF;
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_SPI_GETIRQ(0), SPI_IRQ_INPUT), answer);
}

/* simavr 1.6 misses a new compare value in the PWM mode whose top is ICR1, so it is handed over here. */
static void pass_on_duties(void)
{
    for (avr_io_t *io = avr->io_port; io; io = io->next) {
        avr_timer_t *timer = (avr_timer_t *)io;
        if (io->irq_ioctl_get != AVR_IOCTL_TIMER_GETIRQ('1'))
            continue;
        for (avr_timer_comp_t *compare = timer->comp; compare < timer->comp + 2; compare++) {
            int value = avr->data[compare->r_ocrh] << 8 | avr->data[compare->r_ocr];
            compare->comp_cycles = (value + 1) * timer->cs_div_value;
        }
    }
}

static avr_irq_t *uart_irq(int which)
{
    return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), which);
}

static void run_slice(void)
{
    pass_on_duties();
    while (to_chip.out < to_chip.in && !is_uart_full)
        avr_raise_irq(uart_irq(UART_IRQ_INPUT), to_chip.bytes[to_chip.out++ % QUEUE]);
    for (double end = now + SLICE; now < end;) {
        avr_cycle_count_t before = avr->cycle;
        if (avr_run(avr) >= cpu_Done)
            exit(fputs("the chip crashed\n", stderr) < 0 ? 2 : 1);
        now += avr->cycle > before ? (double)(avr->cycle - before) / HZ : 0;
        look_at_pins();
        if (avr->pc == 0 && avr->data[MCUSR] & WATCHDOG) {
            watchdog_resets++;
            is_uart_full = false;
            avr->data[MCUSR] = wipes_cause ? 0 : WATCHDOG;
        }
    }
    settle();
}

static void restart(uint8_t cause, double pause)
{
    avr_reset(avr);
    if (cause == POWER_ON)
        memset(avr->data + RAM, PAINT, avr->ramend + 1 - RAM);
    avr->data[MCUSR] = wipes_cause ? 0 : cause;
    look_at_pins();
    now += pause;
    to_chip.out = to_chip.in;
    is_uart_full = false;
}

/* As a wild jump would: into a loop in unused flash. */
static void hang(bool takes_interrupts)
{
    while (avr->state == cpu_Sleeping || !avr->sreg[S_I])
        avr_run(avr);
    const uint8_t code[] = {takes_interrupts ? 0x78 : 0xF8, 0x94, 0xFF, 0xCF}; /* sei or cli; rjmp .-2 */
    memcpy(avr->flash + SPARE_FLASH, code, sizeof code);
    avr->pc = SPARE_FLASH;
}

static void forget(void)
{
    for (int index = 0; index < PINS; index++) {
        pins[index].rises = pins[index].high_for = 0;
        pins[index].shortest[0] = pins[index].shortest[1] = 1e9;
    }
    rigs[0].peak = rigs[0].mass;
    rigs[1].peak = rigs[1].mass;
}

static int untouched_ram(void)
{
    int longest = 0;
    for (int address = RAM, run = 0; address <= avr->ramend; address++) {
        run = avr->data[address] == PAINT ? run + 1 : 0;
        longest = run > longest ? run : longest;
    }
    return longest;
}

static void report(void)
{
    printf("{\"time\": %.6f, \"heard_at\": %.6f, \"watchdog_resets\": %u, \"untouched_ram\": %d, \"pins\": [", now,
           heard_at, watchdog_resets, untouched_ram());
    for (struct pin *pin = pins; pin < pins + PINS; pin++)
        printf("%s[%s, %u, %.6f, %.6f, %.6f, %.6f]", pin == pins ? "" : ", ", pin->is_high ? "true" : "false",
               pin->rises, pin->changed_at, pin->high_for, pin->shortest[0], pin->shortest[1]);
    printf("], \"temperatures\": [%.4f, %.4f], \"peaks\": [%.4f, %.4f], \"received\": \"", rigs[0].mass, rigs[1].mass,
           rigs[0].peak, rigs[1].peak);
    while (speed == 0 && from_chip.out < from_chip.in)
        printf("%02x", from_chip.bytes[from_chip.out++ % QUEUE]);
    puts("\"}");
    fflush(stdout);
}

static bool obey_rig(const char *line)
{
    int number, length;
    if (sscanf(line, "rig %d %n", &number, &length) != 1 || number < 1 || number > 2)
        return false;
    struct rig *rig = &rigs[number - 1];
    line += length;
    if (sscanf(line, "temperature %lf", &rig->mass) == 1)
        return rig->probe = rig->mass, true;
    if (strcmp(line, "stuck\n") == 0)
        return rig->is_relay_stuck = true;
    return sscanf(line, "plant %lf %lf %lf", &rig->gain, &rig->lag, &rig->sensor_lag) == 3 ||
           sscanf(line, "sensor %15s", rig->sensor) == 1 || sscanf(line, "fault %15s", rig->fault) == 1;
}

static void obey(const char *line)
{
    double number;
    if (sscanf(line, "run %lf", &number) == 1)
        for (double end = now + number; now < end;)
            run_slice();
    else if (strncmp(line, "send ", 5) == 0)
        for (line += 5; sscanf(line, "%2hhx", &to_chip.bytes[to_chip.in % QUEUE]) == 1; line += 2)
            to_chip.in++;
    else if (sscanf(line, "hang %lf", &number) == 1)
        hang(number);
    else if (sscanf(line, "wipe-cause %lf", &number) == 1)
        wipes_cause = number;
    else if (sscanf(line, "lose-requests %lf", &number) == 1)
        ends_to_lose = 2 * number;
    else if (strcmp(line, "reset\n") == 0)
        restart(EXTERNAL, 0);
    else if (strcmp(line, "power-cycle\n") == 0)
        restart(POWER_ON, 0);
    else if (strcmp(line, "forget\n") == 0)
        forget();
    else if (sscanf(line, "pace %lf %lf", &speed, &tether) != 2 && !obey_rig(line) && strcmp(line, "state\n"))
        exit(fprintf(stderr, "unknown command: %s", line) < 0 ? 2 : 1);
    report();
}

static void serve_terminal(int openings)
{
    uint8_t bytes[4096];
    if (read(openings, bytes, sizeof bytes) > 0) {
        restart(EXTERNAL, BOOTLOADER);
        heard_at = now;
    }
    ssize_t count = read(terminal, bytes, sizeof bytes);
    for (ssize_t index = 0; index < count; index++) {
        if (ends_to_lose)
            ends_to_lose -= bytes[index] == 0xC0;
        else
            to_chip.bytes[to_chip.in++ % QUEUE] = bytes[index];
    }
    if (count > 0)
        heard_at = now;
    for (count = 0; speed > 0 && from_chip.out < from_chip.in && count < (ssize_t)sizeof bytes; count++)
        bytes[count] = from_chip.bytes[from_chip.out++ % QUEUE];
    if (count > 0 && write(terminal, bytes, count) < 0)
        return; /* nobody reads, and a UART would not care either */
}

static double wall_time(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static void build_chip(const char *image)
{
    static elf_firmware_t firmware;
    if (elf_read_firmware(image, &firmware) || !(avr = avr_make_mcu_by_name("atmega328p")))
        exit(1);
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr->frequency = HZ;
    avr->vcc = avr->avcc = avr->aref = 5000;
    avr->sleep = on_sleep;
    uint32_t no_flags = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_register_notify(uart_irq(UART_IRQ_OUTPUT), on_uart_byte, NULL);
    avr_irq_register_notify(uart_irq(UART_IRQ_OUT_XON), on_uart_room, NULL);
    avr_irq_register_notify(uart_irq(UART_IRQ_OUT_XOFF), on_uart_room, avr);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, ADC_IRQ_OUT_TRIGGER), on_adc_start, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_SPI_GETIRQ(0), SPI_IRQ_OUTPUT), on_spi_byte, NULL);
    compare_outputs = avr_io_getirq(avr, AVR_IOCTL_TIMER_GETIRQ('1'), TIMER_IRQ_OUT_COMP);
    restart(POWER_ON, 0);
}

int main(int count, char **words)
{
    if (count != 2)
        return fputs("usage: bench IMAGE.elf\n", stderr), 2;
    for (int index = 0; index < 2; index++)
        rigs[index].mass = rigs[index].probe = AMBIENT;
    forget();
    build_chip(words[1]);

    struct termios raw = {0};
    cfmakeraw(&raw);
    int far_end, openings = inotify_init1(IN_NONBLOCK);
    if (openpty(&terminal, &far_end, NULL, &raw, NULL) || inotify_add_watch(openings, ttyname(far_end), IN_OPEN) < 0)
        return perror("pseudo-terminal"), 1;
    fcntl(terminal, F_SETFL, O_NONBLOCK);
    printf("{\"port\": \"%s\"}\n", ttyname(far_end));
    fflush(stdout);

    /* Paced, the chip runs at most `speed` times as fast as the wall clock and never catches up on lost time.
     * It waits for a host that has said nothing for `tether` seconds, so a busy machine is not a silent host. */
    struct pollfd sources[] = {{STDIN_FILENO, POLLIN, 0}, {terminal, POLLIN, 0}};
    char *line = NULL;
    size_t size = 0;
    for (double due = 0;;) {
        bool is_waiting = speed == 0 || (tether > 0 && now - heard_at > tether);
        poll(sources, 2, is_waiting ? 100 : due > wall_time());
        if (sources[0].revents) {
            if (getline(&line, &size, stdin) < 0)
                return 0;
            obey(line);
        }
        serve_terminal(openings);
        if (!is_waiting && speed > 0 && due <= wall_time()) {
            double before = now;
            run_slice();
            due = fmax(due, wall_time() - 0.005) + (now - before) / speed;
        }
    }
}
