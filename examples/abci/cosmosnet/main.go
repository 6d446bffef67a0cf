// Cosmosnet runs the Cosmos SDK application of examples/cosmos as a chain of processes on this
// machine, under Odontoceti or under CometBFT. It uses the chain as its users and operators would,
// checks every result, and exits.
//
//	go run -C examples/abci ./cosmosnet
//	go run -C examples/abci ./cosmosnet bench -engine comet
//
// The walk-through needs Node.js 20.19 or later with npm, for the wallet.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"syscall"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/command"
)

// An engine is what orders the application's transactions.
type engine string

const (
	odontoceti engine = "odontoceti" // a process beside the application
	comet      engine = "comet"      // inside the application's process
)

func (e *engine) String() string { return string(*e) }

func (e *engine) Set(name string) error {
	*e = engine(name)
	if *e != odontoceti && *e != comet {
		return fmt.Errorf("want %s or %s", odontoceti, comet)
	}
	return nil
}

// options are the flags that the walk-through and the benchmark share.
type options struct {
	engine      engine
	orcad, abci string // the programs
	dir         string
	timeout     time.Duration
	// These come after the run's own settings, and so override them.
	nodeSettings, appSettings settings
}

func (o *options) declare(flags *flag.FlagSet) {
	o.engine = odontoceti
	flags.Var(&o.engine, "engine", "the consensus `engine`: odontoceti or comet")
	flags.StringVar(&o.orcad, "orcad", "", "the application's `program` (default: build examples/cosmos)")
	flags.StringVar(&o.abci, "abci", "", "the node's `program` (default: build examples/abci)")
	flags.StringVar(&o.dir, "dir", "", "a new `directory` in which to keep homes and logs (default: a temporary one)")
	flags.DurationVar(&o.timeout, "timeout", 15*time.Minute, "the longest that the run may take, once the programs are built")
	flags.Var(&o.nodeSettings, "config", "a `setting` for every config.toml, such as mempool.size=9000; may be repeated")
	flags.Var(&o.appSettings, "app", "a `setting` for every app.toml, such as mempool.max-txs=0; may be repeated")
}

func main() {
	command.Main("cosmosnet", run, os.Interrupt, syscall.SIGTERM)
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	flags := flag.NewFlagSet("cosmosnet [bench]", flag.ContinueOnError)
	flags.SetOutput(stderr)
	var o options
	o.declare(flags)
	use := walkThrough
	if len(args) > 0 && args[0] == "bench" {
		args = args[1:]
		use = newBenchmark(flags).run
	}
	if err := command.ParseFlags(flags, args); err != nil {
		return err
	}

	temporary := o.dir == ""
	if err := o.makeDir(); err != nil {
		return err
	}
	if temporary {
		defer func() { _ = os.RemoveAll(o.dir) }()
	}
	if err := o.findPrograms(ctx, stdout); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, o.timeout, errors.New("the run has reached its -timeout"))
	defer cancel()
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	net := &network{options: o, abort: abort}
	err := use(ctx, net, stdout)
	if err != nil {
		net.printLogs(stderr)
	}
	return errors.Join(err, context.Cause(ctx), net.stop())
}

func (o *options) makeDir() (err error) {
	if o.dir != "" {
		return os.Mkdir(o.dir, 0o700)
	}
	o.dir, err = os.MkdirTemp("", "cosmosnet")
	return err
}
