/* A weighted mean of sensor readings, with and without protection.
 *
 * The ELF files beside this one are built from it with these flags:
 *   -O1 -g -ffreestanding -nostdlib -static -fdebug-prefix-map=$PWD=. -Wl,-e,plain,--build-id=none
 * and for each processor:
 *   cortex-m.elf  arm-none-eabi-gcc -mcpu=cortex-m3 -mthumb
 *   risc-v.elf    riscv64-unknown-elf-gcc -march=rv32imc -mabi=ilp32
 *   x86-64.elf    gcc -fno-pie -no-pie
 */
#define COUNT 8
#define READINGS {412, 398, 405, 431, 377, 420, 409, 1023}
#define LIMIT 800

volatile int readings[COUNT] = READINGS;
volatile int copies[COUNT] = READINGS;

__attribute__((noinline)) void alarm(void)
{
    for (;;)
        ;
}

__attribute__((noinline)) static int mean(volatile int *values)
{
    int total = 0, weights = 0;
    for (int i = 0; i < COUNT; i++) {
        int value = values[i];
        total += (i + 1) * (value > LIMIT ? LIMIT : value);
        weights += i + 1;
    }
    return total / weights;
}

int plain(void)
{
    return mean(readings);
}

/* Works it out twice, from two copies of the data. */
int duplicated(void)
{
    int first = mean(readings);
    if (first != mean(copies))
        alarm();
    return first;
}

/* Checks the data, but only after a wait in which they can still be struck. */
int checked(void)
{
    for (int i = 0; i < COUNT; i++)
        if (readings[i] != copies[i])
            alarm();
    for (volatile int wait = 0; wait < 20; wait++)
        ;
    return mean(readings);
}
