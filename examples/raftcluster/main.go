// Raftcluster measures hashicorp/raft under the load of examples/cluster, so that the two can be compared on one
// machine. It runs all nodes in one process, on loopback TCP and with synced logs. It is a module of its own, so that
// the library does not depend on Raft.
//
//	go run -C examples/raftcluster . [-n 6] [-rate 10000] [-window 8000]
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/command"
)

// transactionBytes is the default size of examples/cluster.
const transactionBytes = 512

type options struct {
	nodes, rate, window, pack int
	warmup, duration          time.Duration
}

func main() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(400) // as in examples/cluster
	}
	command.Main("raftcluster", run, os.Interrupt, syscall.SIGTERM)
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	o, err := parse(args, stderr)
	if err != nil {
		return err
	}
	r, err := measure(ctx, o)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(stdout, "committed  %.0f tx/s at the slowest node\nlatency    p50 %.1f ms, p90 %.1f ms, p99 %.1f ms\n",
		r.perSecond, r.latencies.Milliseconds(0.5), r.latencies.Milliseconds(0.9), r.latencies.Milliseconds(0.99))
	return err
}

func parse(args []string, stderr io.Writer) (o options, err error) {
	flags := flag.NewFlagSet("raftcluster", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.IntVar(&o.nodes, "n", 6, "nodes")
	flags.IntVar(&o.rate, "rate", 10000, "transactions offered per second; 0 keeps the window full")
	flags.IntVar(&o.window, "window", 8000,
		"most transactions submitted and not yet applied by the slowest node; waiting for room is not latency")
	flags.IntVar(&o.pack, "pack", 32, "most transactions in one entry of Raft's log")
	flags.DurationVar(&o.warmup, "warmup", time.Second, "how long to run before measuring")
	flags.DurationVar(&o.duration, "duration", 5*time.Second, "how long to measure")
	if err := command.ParseFlags(flags, args); err != nil {
		return o, err
	}
	switch {
	case o.nodes < 1 || o.nodes > 100:
		err = fmt.Errorf("-n is %d, not from 1 to 100", o.nodes)
	case o.rate < 0 || o.rate > 1e8:
		err = fmt.Errorf("-rate is %d, not from 0 to 100000000", o.rate)
	case o.window < 1 || o.window > 1e6:
		err = fmt.Errorf("-window is %d, not from 1 to 1000000", o.window)
	case o.pack < 1 || o.pack > 1024:
		err = fmt.Errorf("-pack is %d, not from 1 to 1024", o.pack)
	case o.warmup < 0:
		err = fmt.Errorf("-warmup is %v, which is negative", o.warmup)
	case o.duration <= 0:
		err = fmt.Errorf("-duration is %v, not positive", o.duration)
	}
	return o, err
}
