// Runs an unmodified Espruino image for the nRF52832 in Unicorn. SPI, GPIO and the real-time counter are
// modelled, and Bluetooth is stubbed out. emulator.ts starts it, and plays the devices on the bus.
//
// Time is virtual: a fixed number of cycles for each instruction, plus the time of each bit on the wire.
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unicorn/unicorn.h>

enum { FLASH_BYTES = 0x80000, RAM_START = 0x20000000, RAM_BYTES = 0x10000, PAGE_BYTES = 4096 };
enum { CPU_MHZ = 64, RTC_HZ = 32768, EXCEPTION_FRAME_BYTES = 32, PAINT = 0xa5, SVC_EXCEPTION = 2 };
// An address that no code has, for an interrupt handler to return to.
enum { NOWHERE = 0x100 };
// With no timer set, Espruino sleeps for 240 s at a time.
enum { FOR_EVER_TICKS = 200 * RTC_HZ };

// Peripherals by their page from 0x40000000, and registers by their offset from there.
enum { CLOCK = 0x00, SAADC = 0x07, RTC0 = 0x0b, TEMP = 0x0c, RNG = 0x0d, RTC1 = 0x11, NVMC = 0x1e };
enum { EVENTS_START = 0x100, EVENTS_END = 0x200, RTC_COUNTER = 0x504, PERIPHERAL_BYTES = 0x30000 };
enum { CLOCK_LFCLKSTAT = 0x418, LFCLK_RUNNING = 0x10000, TEMP_VALUE = 0xc508, NVMC_READY = 0x1e400 };
enum {
  SPIM_START = 0x3010, SPI_READY = 0x3108, SPIM_ENDRX = 0x3110, SPIM_END = 0x3118, SPIM_ENDTX = 0x3120,
  SPI_INTENSET = 0x3304, SPI_INTENCLR = 0x3308, SPI_RXD = 0x3518, SPI_TXD = 0x351c, SPI_FREQUENCY = 0x3524,
  SPIM_RX_POINTER = 0x3534, SPIM_RX_COUNT = 0x3538, SPIM_TX_POINTER = 0x3544, SPIM_TX_COUNT = 0x3548,
  SPIM_FILLER = 0x35c0,
};
enum { GPIO_OUT = 0x504, GPIO_OUTSET = 0x508, GPIO_OUTCLR = 0x50c, GPIO_IN = 0x510 };
// The calls into Nordic's SoftDevice that must do something. The rest return success.
enum { SD_FLASH_PAGE_ERASE = 40, SD_FLASH_WRITE = 41, SD_RAND_BYTES_AVAILABLE = 47, SD_APP_EVT_WAIT = 62, SD_TEMP_GET = 73 };
enum { QUARTER_DEGREES = 86 };

// What goes to emulator.ts: this header, then `length` bytes. Only TRANSFER is answered, with as many bytes.
typedef enum { TRANSFER, PINS, LINE } Kind;
typedef struct { uint32_t kind, value, length, padding; double microseconds; } Header;

typedef enum { PLAIN, SKIP, TRANSMIT, SPI_WAIT, TIMER_START } Hook;
typedef enum { CRASHED, INTERRUPT, ASLEEP, OUT_OF_TIME } Pause;

static uc_engine *cpu;
static uint8_t flash[FLASH_BYTES] __attribute__((aligned(PAGE_BYTES)));
static uint8_t ram[RAM_BYTES] __attribute__((aligned(PAGE_BYTES)));
static uint32_t registers[PERIPHERAL_BYTES / 4], gpio[PAGE_BYTES / 4];
#define REGISTER(offset) registers[(offset) / 4]

// For each half-word of flash: what to do there, and the block of code that was last seen to start there.
static struct { uint8_t hook; uint16_t bytes, instructions; } code[FLASH_BYTES / 2];

static uint64_t instructions;
static double cycles_per_instruction, waited_us, limit_us;
static uint32_t stack_end, sleep_ticks;
static bool interrupt_pending, in_interrupt;
static Pause pause_reason;

static void fail(const char *what, const char *detail) {
  fprintf(stderr, "%s %s\n", what, detail);
  exit(1);
}

// Settings, and the addresses of the firmware's symbols, come as environment variables.
static double setting(const char *name) {
  const char *text = getenv(name);
  if (!text) fail("the firmware lacks the symbol", name);
  return atof(text);
}

static uint32_t function(const char *name) { return (uint32_t)setting(name) & ~1u; }
static double now_us(void) { return instructions * cycles_per_instruction / CPU_MHZ + waited_us; }
static void set(int name, uint32_t value) { uc_reg_write(cpu, name, &value); }

static uint32_t get(int name) {
  uint32_t value;
  uc_reg_read(cpu, name, &value);
  return value;
}

static uint8_t *memory(uint32_t address, uint32_t length) {
  if ((uint64_t)address + length <= FLASH_BYTES) return flash + address;
  if (address < RAM_START || (uint64_t)address + length > RAM_START + RAM_BYTES) fail("a pointer is outside", "memory");
  return ram + (address - RAM_START);
}

static void stop(Pause reason) {
  pause_reason = reason;
  uc_emu_stop(cpu);
}

static void tell(Kind kind, uint32_t value, const void *data, uint32_t length) {
  Header header = {kind, value, length, 0, now_us()};
  fwrite(&header, sizeof header, 1, stdout);
  fwrite(data, 1, length, stdout);
}

static void paint_stack(void) {
  uint32_t sp = get(UC_ARM_REG_SP);
  if (sp > stack_end) memset(memory(stack_end, sp - stack_end), PAINT, sp - stack_end);
}

// Each line of the console goes out with the bytes of stack that were not touched since the line before.
static void print_character(char character) {
  static char line[1024];
  static uint32_t length;
  if (character != '\n') {
    if (character != '\r' && length < sizeof line) line[length++] = character;
    return;
  }
  uint32_t untouched = 0;
  while (*memory(stack_end + untouched, 1) == PAINT) untouched++;
  tell(LINE, untouched, line, length);
  length = 0;
  paint_stack();
}

static uint16_t count_instructions(const uint8_t *start, uint32_t bytes) {
  uint16_t count = 0;
  // A Thumb instruction has four bytes if its first half-word is 0xe800 or more.
  for (uint32_t at = 0; at < bytes; count++) at += start[at + 1] >= 0xe8 ? 4 : 2;
  return count;
}

static void on_block(uc_engine *_, uint64_t address, uint32_t bytes, void *__) {
  if (now_us() > limit_us) return stop(OUT_OF_TIME);
  if (address >= FLASH_BYTES) {
    instructions += count_instructions(memory(address, bytes), bytes);
    return;
  }
  __auto_type block = &code[address / 2];
  if (block->hook == SPI_WAIT) {
    if (interrupt_pending && !in_interrupt) return stop(INTERRUPT);
  } else if (block->hook != PLAIN) {
    if (block->hook == TRANSMIT) print_character(get(UC_ARM_REG_R1));
    if (block->hook == TIMER_START) sleep_ticks = get(UC_ARM_REG_R1);
    set(UC_ARM_REG_R0, 0);
    set(UC_ARM_REG_PC, get(UC_ARM_REG_LR));
    return;
  }
  if (block->bytes != bytes) block->instructions = count_instructions(flash + address, bytes);
  block->bytes = bytes;
  instructions += block->instructions;
}

static void transfer(uint8_t *bytes, uint32_t length) {
  uint32_t hz = (REGISTER(SPI_FREQUENCY) >> 25) * 125000;
  tell(TRANSFER, hz, bytes, length);
  fflush(stdout);
  if (fread(bytes, 1, length, stdin) != length) exit(1);
  waited_us += length * 8e6 / hz;
}

static void transfer_by_dma(void) {
  uint8_t bytes[256];
  uint8_t sent = REGISTER(SPIM_TX_COUNT), received = REGISTER(SPIM_RX_COUNT);
  memset(bytes, REGISTER(SPIM_FILLER), sizeof bytes);
  memcpy(bytes, memory(REGISTER(SPIM_TX_POINTER), sent), sent);
  // Nordic's anomaly 58: a transfer of one byte clocks two.
  transfer(bytes, received == 1 && sent <= 1 ? 2 : sent > received ? sent : received);
  memcpy(memory(REGISTER(SPIM_RX_POINTER), received), bytes, received);
  REGISTER(SPIM_END) = REGISTER(SPIM_ENDRX) = REGISTER(SPIM_ENDTX) = 1;
  interrupt_pending = true;
}

static uint64_t read_peripheral(uc_engine *_, uint64_t offset, unsigned size, void *__) {
  uint32_t page = offset / PAGE_BYTES, inside = offset % PAGE_BYTES;
  if ((page == RTC0 || page == RTC1) && inside == RTC_COUNTER) return (uint64_t)(now_us() * RTC_HZ / 1e6) & 0xffffff;
  // These finish whatever they are asked at once.
  bool instant = page == CLOCK || page == SAADC || page == TEMP || page == RNG;
  if (instant && inside >= EVENTS_START && inside < EVENTS_END) return 1;
  return REGISTER(offset == SPI_INTENCLR ? SPI_INTENSET : offset);
}

static void write_peripheral(uc_engine *_, uint64_t offset, unsigned size, uint64_t value, void *__) {
  if (offset == SPI_INTENSET) REGISTER(SPI_INTENSET) |= value;
  else if (offset == SPI_INTENCLR) REGISTER(SPI_INTENSET) &= ~value;
  else if (offset == SPIM_START) transfer_by_dma();
  else if (offset == SPI_TXD) {
    uint8_t byte = value;
    transfer(&byte, 1);
    REGISTER(SPI_RXD) = byte;
    REGISTER(SPI_READY) = 1;
  } else REGISTER(offset) = value;
}

static uint64_t read_gpio(uc_engine *_, uint64_t offset, unsigned size, void *__) { return gpio[offset / 4]; }

static void write_gpio(uc_engine *_, uint64_t offset, unsigned size, uint64_t value, void *__) {
  uint32_t *out = &gpio[GPIO_OUT / 4], before = *out;
  if (offset == GPIO_OUTSET) *out |= value;
  else if (offset == GPIO_OUTCLR) *out &= ~value;
  else gpio[offset / 4] = value;
  if (*out != before) tell(PINS, *out, "", 0);
}

static void on_exception(uc_engine *_, uint32_t number, void *__) {
  if (number != SVC_EXCEPTION) return stop(CRASHED);
  uint8_t call = *memory(get(UC_ARM_REG_PC) - 2, 1);
  uint32_t first = get(UC_ARM_REG_R0), second = get(UC_ARM_REG_R1), third = get(UC_ARM_REG_R2);
  set(UC_ARM_REG_R0, 0);
  switch (call) {
  case SD_FLASH_PAGE_ERASE:
    memset(memory(first * PAGE_BYTES, PAGE_BYTES), 0xff, PAGE_BYTES);
    *memory(setting("flashIsBusy"), 1) = false;
    break;
  case SD_FLASH_WRITE:
    for (uint32_t at = 0; at < third * 4; at++) *memory(first + at, 1) &= *memory(second + at, 1);
    *memory(setting("flashIsBusy"), 1) = false;
    break;
  case SD_RAND_BYTES_AVAILABLE:
    *memory(first, 1) = 8;
    break;
  case SD_TEMP_GET:
    memcpy(memory(first, 4), &(int32_t){QUARTER_DEGREES}, 4);
    break;
  case SD_APP_EVT_WAIT:
    stop(ASLEEP);
  }
}

// Unicorn has no interrupt controller, so the handler is called where the firmware waits for it, on its stack.
static void run_spi_interrupt(uint32_t handler) {
  uc_context *saved;
  uc_context_alloc(cpu, &saved);
  uc_context_save(cpu, saved);
  uint32_t sp = (get(UC_ARM_REG_SP) - EXCEPTION_FRAME_BYTES) & ~7;
  memset(memory(sp, EXCEPTION_FRAME_BYTES), 0, EXCEPTION_FRAME_BYTES);
  for (in_interrupt = true; interrupt_pending;) {
    interrupt_pending = false;
    set(UC_ARM_REG_SP, sp);
    set(UC_ARM_REG_LR, NOWHERE | 1);
    uc_emu_start(cpu, handler | 1, NOWHERE, 0, 0);
  }
  in_interrupt = false;
  uc_context_restore(cpu, saved);
  uc_context_free(saved);
}

static void build_chip(void) {
  uc_open(UC_ARCH_ARM, UC_MODE_THUMB | UC_MODE_MCLASS, &cpu);
  uc_ctl_set_cpu_model(cpu, UC_CPU_ARM_CORTEX_M4);
  uc_mem_map_ptr(cpu, 0, FLASH_BYTES, UC_PROT_READ | UC_PROT_EXEC, flash);
  uc_mem_map_ptr(cpu, RAM_START, RAM_BYTES, UC_PROT_ALL, ram);
  uc_mmio_map(cpu, 0x40000000, PERIPHERAL_BYTES, read_peripheral, NULL, write_peripheral, NULL);
  uc_mmio_map(cpu, 0x50000000, PAGE_BYTES, read_gpio, NULL, write_gpio, NULL);
  // The factory's and the user's settings, the core's own registers, and the chip's revision.
  uc_mem_map(cpu, 0x10000000, 2 * PAGE_BYTES, UC_PROT_READ | UC_PROT_WRITE);
  uc_mem_map(cpu, 0xe0000000, 0x100000, UC_PROT_READ | UC_PROT_WRITE);
  uc_mem_map(cpu, 0xf0000000, PAGE_BYTES, UC_PROT_READ | UC_PROT_WRITE);
  uint32_t flash_shape[] = {PAGE_BYTES, FLASH_BYTES / PAGE_BYTES}, reset_pins[] = {21, 21};
  uc_mem_write(cpu, 0x10000010, flash_shape, sizeof flash_shape);
  uc_mem_write(cpu, 0x10001200, reset_pins, sizeof reset_pins);
  REGISTER(CLOCK_LFCLKSTAT) = LFCLK_RUNNING;
  REGISTER(TEMP_VALUE) = QUARTER_DEGREES;
  REGISTER(NVMC_READY) = 1;
  gpio[GPIO_IN / 4] = setting("INPUTS");

  uc_hook hook;
  uc_hook_add(cpu, &hook, UC_HOOK_BLOCK, on_block, NULL, 1, 0);
  uc_hook_add(cpu, &hook, UC_HOOK_INTR, on_exception, NULL, 1, 0);
  const char *skipped[] = {"SystemInit", "jsble_init", "jsble_restart_softdevice", "jsble_check_error_line", "app_timer_stop"};
  for (size_t i = 0; i < sizeof skipped / sizeof *skipped; i++) code[function(skipped[i]) / 2].hook = SKIP;
  code[function("jshTransmit") / 2].hook = TRANSMIT;
  code[function("jshSPIWait") / 2].hook = SPI_WAIT;
  code[function("app_timer_start") / 2].hook = TIMER_START;
}

// The flash image comes first on standard input. The run ends when the program has nothing left to wait for.
int main(void) {
  if (fread(flash, 1, FLASH_BYTES, stdin) != FLASH_BYTES) fail("the flash image is", "short");
  cycles_per_instruction = setting("CYCLES_PER_INSTRUCTION");
  limit_us = setting("LIMIT_SECONDS") * 1e6;
  stack_end = setting("end");
  uint32_t spi_wait = function("jshSPIWait"), spi_handler = function("SPIM0_SPIS0_TWIM0_TWIS0_SPI0_TWI0_IRQHandler");
  build_chip();
  set(UC_ARM_REG_SP, setting("__StackTop"));
  paint_stack();
  for (uint32_t pc = function("Reset_Handler");;) {
    pause_reason = CRASHED;
    uc_err error = uc_emu_start(cpu, pc | 1, NOWHERE, 0, 0);
    pc = get(UC_ARM_REG_PC);
    if (error || pause_reason == CRASHED) fail("the firmware crashed:", error ? uc_strerror(error) : "a CPU exception");
    if (pause_reason == OUT_OF_TIME) fail("the program ran", "out of time");
    if (pause_reason == INTERRUPT) {
      run_spi_interrupt(spi_handler);
      pc = spi_wait;
    } else if (sleep_ticks < FOR_EVER_TICKS) {
      waited_us += sleep_ticks * 1e6 / RTC_HZ;
      *memory(setting("jshHadEventDuringSleep"), 1) = true;
    } else return 0;
  }
}
