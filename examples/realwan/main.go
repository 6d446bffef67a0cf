//go:build linux

package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"runtime/debug"
	"syscall"

	"github.com/odontoceti-bft/odontoceti/internal/command"
	"github.com/odontoceti-bft/odontoceti/internal/rtt"
)

func main() {
	if os.Getenv(validatorVariable) != "" {
		os.Exit(validatorMain())
	}
	debug.SetGCPercent(400) // the router's live heap is small, and packets pass through it quickly
	command.Main("realwan", run, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	o, err := parse(args, stderr)
	if err != nil {
		return err
	}
	delays, err := rtt.Load(o.rtt, "")
	if err != nil {
		return err
	}
	r, err := measure(ctx, o, delays, stderr)
	if err != nil {
		return err
	}
	if o.json {
		err = json.NewEncoder(stdout).Encode(r)
	} else {
		err = r.print(stdout, o.setting(delays))
	}
	if !r.Agree {
		err = errors.Join(err, errors.New("the validators committed different orders"))
	}
	return err
}
