//go:build linux

package main

import (
	"flag"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/load"
	"github.com/odontoceti-bft/odontoceti/internal/rtt"
)

const (
	maxValidators = 100
	maxSize       = 256 << 10
	maxDuration   = 10 * time.Minute
)

// Each validator parses the same arguments again, so a flag that sets a field of
// params needs nothing more to reach them.
type options struct {
	args           []string
	n, crash, size int
	params         dag.Params
	timetable      load.Timetable
	away           time.Duration
	rtt            string
	loss, mbit     float64
	seed           uint64
	congestion     string
	sysctls        []string // name=value
	dir            string
	json, verbose  bool
}

func (o options) running() int { return o.n - o.crash }

// tolerated is how many validators may be down at once.
func (o options) tolerated() int { return (o.n - 1) / 5 }

func parse(args []string, stderr io.Writer) (o options, err error) {
	o.args = args
	o.params.Chain = "realwan"
	flags := flag.NewFlagSet("realwan", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.Usage = func() {
		fmt.Fprintf(stderr, "realwan measures a committee on real TCP over an emulated wide-area network.\nIt needs %s.\n\n", needs)
		flags.PrintDefaults()
	}
	flags.IntVar(&o.n, "n", 10, "validators; number i sits in region i mod the number of regions")
	flags.IntVar(&o.crash, "crash", 0, "validators that are down, the highest-numbered")
	flags.IntVar(&o.params.Overlap, "overlap", 0, "blocks that a validator makes in the time of one, up to 8")
	flags.IntVar(&o.timetable.Rate, "rate", 10000, "transactions per second, while there is no pause")
	flags.IntVar(&o.size, "size", 512, "bytes in a transaction")
	flags.DurationVar(&o.timetable.Warmup, "warmup", 10*time.Second, "how long to run before measuring")
	flags.DurationVar(&o.timetable.Duration, "duration", 15*time.Second, "time to measure, after the warm-up")
	flags.DurationVar(&o.timetable.Burst, "burst", 2*time.Second, "how long the load lasts between pauses")
	flags.DurationVar(&o.timetable.Pause, "pause", 0, "how long the load stops after each burst")
	flags.DurationVar(&o.away, "away", 0, "how long one validator is down between the warm-up and the measuring; as it returns, another stops for good")
	flags.StringVar(&o.rtt, "rtt", "", "CSV `file` of median round-trip times in ms, row to column (default: estimates for 13 regions)")
	flags.Float64Var(&o.loss, "loss", 0, "share of packets lost; segments that the kernel sends as one batch are lost together")
	flags.Float64Var(&o.mbit, "mbit", 0, "each validator's uplink in Mbit/s, with a queue of 100 ms (default: no limit)")
	flags.Uint64Var(&o.seed, "seed", 1, "seeds the losses; timing is real, so runs still differ")
	flags.StringVar(&o.congestion, "cc", "cubic", "TCP's congestion control")
	flags.Func("sysctl", "a `setting` for the validators' namespaces, such as net.ipv4.tcp_sack=0; may be repeated", func(s string) error {
		o.sysctls = append(o.sysctls, s)
		return nil
	})
	flags.BoolFunc("round-robin", "two round-robin leaders in place of the reputation schedule", func(s string) error {
		on, err := strconv.ParseBool(s)
		o.params.Schedule = dag.Reputation
		if on {
			o.params.Schedule = dag.RoundRobin
		}
		return err
	})
	flags.StringVar(&o.dir, "dir", "", "put the logs, which are removed afterwards, under this `folder` (default: the temporary one)")
	flags.BoolVar(&o.verbose, "v", false, "show what the validators log")
	flags.BoolVar(&o.json, "json", false, "print the result as one JSON object")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if flags.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q", flags.Arg(0))
	}
	if err := o.check(); err != nil {
		return o, err
	}
	o.timetable.Warmup += o.away // so that every figure is of the time after the return
	return o, nil
}

func (o options) check() error {
	switch {
	case o.n < 2 || o.n > maxValidators:
		return fmt.Errorf("-n is %d, not from 2 to %d; examples/wan simulates larger committees", o.n, maxValidators)
	case o.crash < 0 || o.crash > o.tolerated():
		return fmt.Errorf("-crash is %d, but %d validators tolerate from 0 to %d", o.crash, o.n, o.tolerated())
	case o.size < load.StampBytes || o.size > maxSize:
		return fmt.Errorf("-size is %d, not from %d to %d", o.size, load.StampBytes, maxSize)
	case !(o.loss >= 0 && o.loss < 1): // also NaN
		return fmt.Errorf("-loss is %g, not at least 0 and below 1: 0.01 loses one packet in a hundred", o.loss)
	case o.mbit != 0 && !(o.mbit >= 0.1 && o.mbit <= 1e6):
		return fmt.Errorf("-mbit is %g, not from 0.1 to 1000000, or 0 for no limit", o.mbit)
	}
	for _, setting := range o.sysctls {
		if !regexp.MustCompile(`^net\.ipv4\.tcp_\w+=.+$`).MatchString(setting) {
			return fmt.Errorf("-sysctl is %q, not net.ipv4.tcp_NAME=VALUE", setting)
		}
		// On some kernels these reach beyond the namespace.
		if strings.Contains(setting, "congestion_control") {
			return fmt.Errorf("-sysctl is %q: choose the congestion control with -cc", setting)
		}
	}
	if err := checkTimetable(o.timetable); err != nil {
		return err
	}
	if err := o.checkAway(); err != nil {
		return err
	}
	_, _, err := newCommittee(o)
	return err
}

func (o options) checkAway() error {
	switch {
	case o.away == 0:
		return nil
	case o.away < 0 || o.away > maxDuration:
		return fmt.Errorf("-away is %v, not from 0s to 10m", o.away)
	case o.tolerated() == 0:
		return fmt.Errorf("-away is %v, but -n is %d: it takes 6 validators to tolerate one that is down", o.away, o.n)
	case o.crash == o.tolerated():
		return fmt.Errorf("-away is %v, but -crash is %d: %d validators tolerate no more that are down", o.away, o.crash, o.n)
	case o.timetable.Pause != 0:
		return fmt.Errorf("-away is %v, but -pause is %v: a pause in the load would count as a gap between commits",
			o.away, o.timetable.Pause)
	}
	return nil
}

func (o options) setting(d *rtt.Delays) string {
	parts := []string{fmt.Sprintf("%d validators in %d regions", o.n, min(o.n, len(d.Regions)))}
	if o.crash > 0 {
		parts = append(parts, fmt.Sprintf("%d crashed", o.crash))
	}
	if o.away > 0 {
		parts = append(parts, fmt.Sprintf("one away for %v", o.away))
	}
	parts = append(parts, d.Source, o.congestion)
	if o.params.Overlap > 1 {
		parts = append(parts, fmt.Sprintf("overlap %d", o.params.Overlap))
	}
	if o.loss > 0 {
		parts = append(parts, fmt.Sprintf("%.3g%% loss", 100*o.loss))
	}
	if o.mbit > 0 {
		parts = append(parts, fmt.Sprintf("uplinks of %g Mbit/s", o.mbit))
	}
	return strings.Join(append(parts, o.sysctls...), ", ")
}

func checkTimetable(t load.Timetable) error {
	switch {
	case t.Rate < 1 || t.Rate > 1e6:
		return fmt.Errorf("-rate is %d, not from 1 to 1000000", t.Rate)
	case t.Warmup < 0 || t.Warmup > maxDuration:
		return fmt.Errorf("-warmup is %v, not from 0s to 10m", t.Warmup)
	case t.Duration < time.Second || t.Duration > maxDuration:
		return fmt.Errorf("-duration is %v, not from 1s to 10m", t.Duration)
	case t.Burst < time.Millisecond || t.Burst > maxDuration:
		return fmt.Errorf("-burst is %v, not from 1ms to 10m", t.Burst)
	case t.Pause < 0 || t.Pause > maxDuration:
		return fmt.Errorf("-pause is %v, not from 0s to 10m", t.Pause)
	case t.Measured() == 0:
		return fmt.Errorf("-pause is %v, which leaves no transaction in the %v that are measured", t.Pause, t.Duration)
	}
	return nil
}
