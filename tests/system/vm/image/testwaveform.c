// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A coarse PWM controller with waveform operations, for which Linux makes /dev/pwmchipN. It counts
 * in ticks of 5 µs, and reports each output that it is given to the trace buffer.
 */
#include <linux/module.h>
#include <linux/version.h>

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 17, 0)
#include <linux/platform_device.h>
#include <linux/pwm.h>

#define TICK_NS 5000
#define CHANNELS 2

/* A period of 0 is off. */
struct ticks {
	u32 period, pulse, offset;
};

static struct ticks outputs[CHANNELS];

static int to_ticks(struct pwm_chip *chip, struct pwm_device *pwm, const struct pwm_waveform *wave,
		    void *result)
{
	struct ticks *ticks = result;
	bool too_short = wave->period_length_ns && wave->period_length_ns < TICK_NS;

	ticks->period = too_short ? 1 : div_u64(wave->period_length_ns, TICK_NS);
	ticks->pulse = div_u64(wave->duty_length_ns, TICK_NS);
	ticks->offset = div_u64(wave->duty_offset_ns, TICK_NS);
	/* 1 tells the core that something was rounded up. */
	return too_short;
}

static int from_ticks(struct pwm_chip *chip, struct pwm_device *pwm, const void *given,
		      struct pwm_waveform *wave)
{
	const struct ticks *ticks = given;

	wave->period_length_ns = (u64)ticks->period * TICK_NS;
	wave->duty_length_ns = (u64)ticks->pulse * TICK_NS;
	wave->duty_offset_ns = (u64)ticks->offset * TICK_NS;
	return 0;
}

static int read_output(struct pwm_chip *chip, struct pwm_device *pwm, void *result)
{
	*(struct ticks *)result = outputs[pwm->hwpwm];
	return 0;
}

static int write_output(struct pwm_chip *chip, struct pwm_device *pwm, const void *given)
{
	const struct ticks *ticks = given;

	outputs[pwm->hwpwm] = *ticks;
	trace_printk("wave%u period=%u pulse=%u\n", pwm->hwpwm, ticks->period * TICK_NS,
		     ticks->pulse * TICK_NS);
	return 0;
}

static int probe(struct platform_device *pdev)
{
	static const struct pwm_ops ops = {
		.sizeof_wfhw = sizeof(struct ticks),
		.round_waveform_tohw = to_ticks,
		.round_waveform_fromhw = from_ticks,
		.read_waveform = read_output,
		.write_waveform = write_output,
	};
	struct pwm_chip *chip = devm_pwmchip_alloc(&pdev->dev, CHANNELS, 0);

	if (IS_ERR(chip))
		return PTR_ERR(chip);
	chip->ops = &ops;
	return devm_pwmchip_add(&pdev->dev, chip);
}

static struct platform_driver driver = { .driver.name = "testwaveform" };
static struct platform_device *device;

static int __init testwaveform_init(void)
{
	device = platform_create_bundle(&driver, probe, NULL, 0, NULL, 0);
	return PTR_ERR_OR_ZERO(device);
}

static void __exit testwaveform_exit(void)
{
	platform_device_unregister(device);
	platform_driver_unregister(&driver);
}

module_init(testwaveform_init);
module_exit(testwaveform_exit);
#endif

MODULE_LICENSE("Dual MIT/GPL");
