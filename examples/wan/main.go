// Wan answers "what latency would my committee get?". It runs the real engine in
// virtual time over wide-area delays, with no cost for computing.
//
//	go run ./examples/wan [-n 10] [-mbit 100] [-crash K] [-slow K] [-faulty K -strategy NAME] [-protocol paper] [-rtt FILE]
package main

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/command"
	"github.com/odontoceti-bft/odontoceti/internal/rtt"
)

// gcPercent is low because the simulation runs on one core, and leaves the others free to collect.
const gcPercent = 40

type options struct {
	n, rate, crash, slow int
	faulty, overlap      int
	mbit                 float64
	strategy             string
	seed                 uint64
	duration             time.Duration
	protocol, early      string
	rtt, rttP90          string
	dagFile, chartFile   string
	json                 bool
}

// A report is the outcome of one simulated run.
type report struct {
	Protocol  string  `json:"protocol"`
	N         int     `json:"n"`
	Crashed   int     `json:"crashed"`
	Slow      int     `json:"slow"`
	Faulty    int     `json:"faulty,omitempty"`
	Strategy  string  `json:"strategy,omitempty"`
	Overlap   int     `json:"overlap,omitempty"`
	Mbit      float64 `json:"mbit,omitempty"`
	Rate      int     `json:"rate"`
	Seed      uint64  `json:"seed"`
	Simulated bool    `json:"simulated"`
	P50       float64 `json:"p50_ms"`
	P90       float64 `json:"p90_ms"`
	P99       float64 `json:"p99_ms"`
	// Overhead is the bytes that each peer is sent for each block, beyond its transactions.
	Overhead float64 `json:"overhead_bytes"`
	// SentMbit, LogBytes and Syncs are those of the mean running validator in a second.
	SentMbit float64 `json:"sent_mbit_per_s"`
	LogBytes float64 `json:"log_bytes_per_s"`
	Syncs    float64 `json:"syncs_per_s"`
	// Leaders is how many validators had a slot at the end.
	Leaders int  `json:"leaders"`
	Agree   bool `json:"agree"`
}

func main() {
	debug.SetGCPercent(gcPercent)
	command.Finish("wan", run(os.Args[1:], os.Stdout, os.Stderr))
}

func run(args []string, stdout, stderr io.Writer) error {
	o, err := parse(args, stderr)
	if err != nil {
		return err
	}
	delays, err := rtt.Load(o.rtt, o.rttP90)
	if err != nil {
		return err
	}
	r, picture, failure := simulate(o, delays)
	if o.json {
		err = json.NewEncoder(stdout).Encode(r)
	} else {
		_, err = fmt.Fprintf(stdout, "simulated: %s\nprotocol   %s, %d leaders\n"+
			"latency    p50 %.0f ms, p90 %.0f ms, p99 %.0f ms\n"+
			"each sends %.1f Mbit/s, with %.0f bytes of overhead to each peer for each block\n"+
			"each logs  %.2f MB/s, in %.0f syncs a second\nall agreed %t\n",
			o.setting(delays), r.Protocol, r.Leaders, r.P50, r.P90, r.P99, r.SentMbit, r.Overhead, r.LogBytes/1e6, r.Syncs, r.Agree)
	}
	err = errors.Join(failure, err)
	if err == nil && o.dagFile != "" {
		err = os.WriteFile(o.dagFile, drawDAG(o, delays, picture), 0o644)
	}
	if err == nil && o.chartFile != "" {
		err = compare(o, delays)
	}
	return err
}

// compare runs every protocol in the same setting and draws the chart.
func compare(o options, delays *rtt.Delays) error {
	var reports []report
	for _, protocol := range protocols() {
		o.protocol = protocol
		r, _, err := simulate(o, delays)
		if err != nil {
			return fmt.Errorf("-protocol %s: %w", o.protocol, err)
		}
		reports = append(reports, r)
	}
	return os.WriteFile(o.chartFile, drawChart(o.setting(delays), reports), 0o644)
}

func (o options) setting(d *rtt.Delays) string {
	text := fmt.Sprintf("%d validators in %d regions", o.n, min(o.n, len(d.Regions)))
	if o.crash > 0 {
		text += fmt.Sprintf(", %d crashed", o.crash)
	}
	if o.slow > 0 {
		text += fmt.Sprintf(", %d slow", o.slow)
	}
	if o.overlap > 1 {
		text += fmt.Sprintf(", overlap %d", o.overlap)
	}
	if o.mbit > 0 {
		text += fmt.Sprintf(", uplinks of %g Mbit/s", o.mbit)
	}
	if o.faulty > 0 {
		text += fmt.Sprintf(", %d faulty (%s)", o.faulty, o.strategy)
	}
	return fmt.Sprintf("%s, %d tx/s, %s", text, o.rate, d.Source)
}

func parse(args []string, stderr io.Writer) (o options, err error) {
	flags := flag.NewFlagSet("wan", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.IntVar(&o.n, "n", 10, "validators; number i sits in region i mod the number of regions, "+
		"in the order of the columns of -rtt, or of its rows if their names do not precede the times")
	flags.IntVar(&o.rate, "rate", 10000, "transactions of 512 bytes per second")
	flags.IntVar(&o.overlap, "overlap", 0, "blocks that a validator makes in the time of one, up to 8")
	flags.Float64Var(&o.mbit, "mbit", 0, "each validator's uplink in Mbit/s (default: 10 Gbit/s)")
	flags.IntVar(&o.crash, "crash", 0, "validators that are down, the highest-numbered")
	flags.IntVar(&o.slow, "slow", 0, "validators that add 400 ms to all that they send, the next highest")
	flags.IntVar(&o.faulty, "faulty", 0, "validators that follow -strategy and get no load, from number 5 on")
	flags.StringVar(&o.strategy, "strategy", "", "what the faulty do: one of "+strings.Join(strategies(), ", "))
	flags.Uint64Var(&o.seed, "seed", 1, "the same seed gives the same output")
	flags.DurationVar(&o.duration, "duration", 15*time.Second, "virtual time to measure, after the warm-up")
	flags.StringVar(&o.protocol, "protocol", "default", "one of "+strings.Join(protocols(), ", "))
	flags.StringVar(&o.early, "early", "on", "early production: on, blame (the paper's rule alone) or off")
	flags.StringVar(&o.rtt, "rtt", "", "CSV `file` of median round-trip times in ms, row to column (default: estimates for 13 regions)")
	flags.StringVar(&o.rttP90, "rtt-p90", "", "CSV `file` of their 90th percentiles (default: no jitter)")
	flags.StringVar(&o.dagFile, "dag", "", "write an SVG `file` of a few rounds of the DAG")
	flags.StringVar(&o.chartFile, "chart", "", "run every protocol and write an SVG `file` that compares them")
	flags.BoolVar(&o.json, "json", false, "print the result as one JSON object")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if flags.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q", flags.Arg(0))
	}
	return o, o.check()
}

func (o options) check() error {
	tolerated := (o.n - 1) / 5
	if twoThirds(o.protocol) && o.chartFile == "" {
		tolerated = (o.n - 1) / 3
	}
	switch {
	case !slices.Contains(protocols(), o.protocol):
		return fmt.Errorf("-protocol is %q, not one of %s", o.protocol, strings.Join(protocols(), ", "))
	case !slices.Contains([]string{"on", "blame", "off"}, o.early):
		return fmt.Errorf("-early is %q, not on, blame or off", o.early)
	case o.n < 1 || o.n > 256:
		return fmt.Errorf("-n is %d, not from 1 to 256", o.n)
	case o.crash < 0 || o.crash > tolerated:
		return fmt.Errorf("-crash is %d, but %d validators tolerate from 0 to %d", o.crash, o.n, tolerated)
	case o.slow < 0 || o.slow >= o.n-o.crash:
		return fmt.Errorf("-slow is %d, not from 0 to %d, which leaves one healthy validator", o.slow, o.n-o.crash-1)
	case o.duration < time.Second || o.duration > 10*time.Minute:
		return fmt.Errorf("-duration is %v, not from 1s to 10m", o.duration)
	case o.rate < 1 || float64(o.rate)*(warmup+o.duration).Seconds() > maxTransactions:
		return fmt.Errorf("-rate is %d, not from 1 to the %.0f that fit in memory at this -duration",
			o.rate, maxTransactions/(warmup+o.duration).Seconds())
	case o.mbit != 0 && !(o.mbit >= leastMbit && o.mbit <= mostMbit):
		return fmt.Errorf("-mbit is %g, not from %g to %.0f", o.mbit, leastMbit, mostMbit)
	case o.overlap < 0 || o.overlap > 8:
		return fmt.Errorf("-overlap is %d, not from 1 to 8", o.overlap)
	case o.overlap > 1 && (o.protocol == "three-round" || o.chartFile != "" || o.dagFile != ""):
		return errors.New("-overlap is given with -chart, -dag or the three-round protocol, which have one strand")
	case o.rtt == "" && o.rttP90 != "":
		return errors.New("-rtt-p90 is given without -rtt")
	}
	return o.checkFaulty()
}

func (o options) checkFaulty() error {
	tolerated := max((o.n-1)/5-o.crash, 0)
	switch {
	case o.faulty == 0 && o.strategy == "":
		return nil
	case o.faulty == 0:
		return errors.New("-strategy is given without -faulty")
	case o.faulty < 0 || o.faulty > tolerated:
		return fmt.Errorf("-faulty is %d, but %d validators with %d crashed tolerate from 0 to %d", o.faulty, o.n, o.crash, tolerated)
	case !slices.Contains(strategies(), o.strategy):
		return fmt.Errorf("-strategy is %q, not one of %s", o.strategy, strings.Join(strategies(), ", "))
	case firstFaulty+o.faulty > o.n-o.crash-o.slow:
		return fmt.Errorf("-slow is %d, which reaches the seats of the faulty, %d to %d", o.slow, firstFaulty, firstFaulty+o.faulty-1)
	case twoThirds(o.protocol) || o.chartFile != "":
		return errors.New("-faulty is given with -chart or a protocol whose quorum is two thirds, which are run with crashes only")
	}
	return nil
}
