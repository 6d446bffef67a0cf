// Cluster runs a committee in one process, on loopback TCP with TLS and with file
// logs. It submits a load, and checks that every validator delivers it alike.
//
//	go run ./examples/cluster [-n 6] [-rate 10000] [-window W] [-crash K] [-json]
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"syscall"
	"text/tabwriter"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/command"
)

type options struct {
	n, rate, size, crash int
	inFlight, overlap    int
	duration, warmup     time.Duration
	dir                  string
	json                 bool
}

// A report is the outcome of a run.
type report struct {
	N       int `json:"n"`
	Crashed int `json:"crashed"`
	Size    int `json:"size"`
	Window  int `json:"window,omitempty"`
	// Offered is -rate, and TPS what the slowest validator committed per second.
	Offered int     `json:"offered"`
	TPS     float64 `json:"tps"`
	// The latencies are from submit to commit at the submitting validator.
	P50 float64 `json:"p50_ms"`
	P90 float64 `json:"p90_ms"`
	P99 float64 `json:"p99_ms"`
	// CPU is the time that the whole process used while measured.
	CPU    float64 `json:"cpu_s"`
	Rounds float64 `json:"rounds_per_s"`
	verdict
}

func main() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(400) // the live heap is small, and blocks pass through it quickly
	}
	command.Main("cluster", run, os.Interrupt, syscall.SIGTERM)
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	o, err := parse(args, stderr)
	if err != nil {
		return err
	}
	r, err := measure(ctx, o, stderr)
	if err != nil {
		return err
	}
	if o.json {
		err = json.NewEncoder(stdout).Encode(r)
	} else {
		err = r.print(stdout)
	}
	return errors.Join(err, r.err())
}

func parse(args []string, stderr io.Writer) (o options, err error) {
	flags := flag.NewFlagSet("cluster", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.IntVar(&o.n, "n", 6, "validators")
	flags.IntVar(&o.rate, "rate", 10000, "transactions offered per second; 0 saturates")
	flags.IntVar(&o.inFlight, "window", 0,
		"most transactions submitted and not yet committed by the slowest validator; waiting for room is not latency (default: no limit)")
	flags.IntVar(&o.overlap, "overlap", 0, "blocks that a validator makes in the time of one, up to 8")
	flags.IntVar(&o.size, "size", 512, "bytes in a transaction")
	flags.DurationVar(&o.duration, "duration", 5*time.Second, "how long to measure")
	flags.DurationVar(&o.warmup, "warmup", time.Second, "how long to run before measuring")
	flags.IntVar(&o.crash, "crash", 0, "validators that stop after the warm-up")
	flags.StringVar(&o.dir, "dir", "", "keep the logs in a new folder under this one (default: a temporary folder, removed)")
	flags.BoolVar(&o.json, "json", false, "print the result as one JSON object")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	switch {
	case flags.NArg() > 0:
		err = fmt.Errorf("unexpected argument %q", flags.Arg(0))
	case o.n < 1 || o.n > 100:
		err = fmt.Errorf("-n is %d, not from 1 to 100; examples/wan simulates larger committees", o.n)
	case o.rate < 0 || o.rate > 1e8:
		err = fmt.Errorf("-rate is %d, not from 0 to 100000000", o.rate)
	case o.overlap < 0 || o.overlap > 8:
		err = fmt.Errorf("-overlap is %d, not from 1 to 8", o.overlap)
	case o.inFlight < 0:
		err = fmt.Errorf("-window is %d, which is negative", o.inFlight)
	case o.size < 1 || o.size > maxSize:
		err = fmt.Errorf("-size is %d, not from %d to %d", o.size, headBytes, maxSize)
	case o.size < headBytes:
		err = fmt.Errorf("-size is %d, but checking a transaction takes %d bytes", o.size, headBytes)
	case o.duration <= 0:
		err = fmt.Errorf("-duration is %v, not positive", o.duration)
	case o.warmup < 0:
		err = fmt.Errorf("-warmup is %v, which is negative", o.warmup)
	case o.crash < 0 || o.crash > (o.n-1)/5:
		err = fmt.Errorf("-crash is %d, but %d validators tolerate from 0 to %d: each fault takes five more", o.crash, o.n, (o.n-1)/5)
	}
	return o, err
}

func (r report) print(w io.Writer) error {
	offered := fmt.Sprintf("%d tx/s", r.Offered)
	if r.Offered == 0 {
		offered = "as much as is taken"
	}
	if r.Window > 0 {
		offered += fmt.Sprintf(", at most %d in flight", r.Window)
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "validators\t%d, of which %d crashed\n", r.N, r.Crashed)
	fmt.Fprintf(table, "offered\t%s, %d bytes each\n", offered, r.Size)
	fmt.Fprintf(table, "committed\t%.0f tx/s at the slowest validator\n", r.TPS)
	fmt.Fprintf(table, "latency\tp50 %.1f ms, p90 %.1f ms, p99 %.1f ms\n", r.P50, r.P90, r.P99)
	fmt.Fprintf(table, "cpu\t%.1f s\n", r.CPU)
	fmt.Fprintf(table, "lost\t%d of %d\n", r.Lost, r.Submitted)
	fmt.Fprintf(table, "duplicated\t%d\n", r.Duplicated)
	fmt.Fprintf(table, "all agreed\t%t\n", r.Agree)
	return table.Flush()
}
