//go:build linux

package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A validator is a process's own side of what process.go describes.
type validator struct {
	options
	self    dag.Author
	log     string // the folder
	start   chan time.Time
	updates *json.Encoder
}

func validatorMain() (status int) {
	self, err := strconv.ParseUint(os.Getenv(validatorVariable), 10, 8)
	o, badFlags := parse(os.Args[1:], io.Discard)
	folder := os.Getenv(folderVariable)
	if err != nil || badFlags != nil || folder == "" {
		fmt.Fprintf(os.Stderr, "realwan: %s is set, which is only for the processes that it starts itself\n", validatorVariable)
		return 1
	}
	v := &validator{
		options: o,
		self:    dag.Author(self),
		log:     filepath.Join(folder, fmt.Sprint("node-", self)),
		start:   make(chan time.Time, 1),
		updates: json.NewEncoder(os.Stdout),
	}
	// The tool may be dead, and then nobody else removes the logs.
	signal.Ignore(syscall.SIGPIPE, syscall.SIGTTOU)
	defer func() {
		_ = os.RemoveAll(v.log)
		_ = os.Remove(folder) // succeeds for the last
	}()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	go func() {
		defer stop()
		v.listen(os.Stdin)
	}()
	if err := exportDevice(address(v.self), deviceSocket); err != nil {
		_ = v.updates.Encode(update{Failure: err.Error(), NoNetwork: true})
		return 1
	}
	if err := v.run(ctx); err != nil && ctx.Err() == nil {
		_ = v.updates.Encode(update{Failure: err.Error()})
		return 1
	}
	return 0
}

// listen returns when the tool no longer wants this validator.
func (v *validator) listen(input io.Reader) {
	var start time.Time
	if err := json.NewDecoder(input).Decode(&start); err == nil {
		v.start <- time.Now().Add(time.Until(start)) // now on the monotonic clock
		_, _ = io.Copy(io.Discard, input)
	}
}

func (v *validator) run(ctx context.Context) (err error) {
	if err := applySysctls(v.sysctls); err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	n := &node{options: v.options, self: v.self, folder: v.log, fail: fail}
	defer func() { err = errors.Join(err, n.close()) }()
	if err := n.open(); err != nil {
		return err
	}
	if err := v.updates.Encode(update{}); err != nil {
		return err
	}
	if err := v.takePart(ctx, n); err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	// The core runs on after the result, since the others may still need it.
	<-ctx.Done()
	return context.Cause(ctx)
}

func (v *validator) takePart(ctx context.Context, n *node) error {
	for n.connected() < v.running()-1 {
		if !sleepUntil(ctx, time.Now().Add(20*time.Millisecond)) {
			return ctx.Err()
		}
	}
	if err := v.updates.Encode(update{}); err != nil {
		return err
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case start := <-v.start:
		r, err := workload{v.options, v.self, n, start}.run(ctx)
		if err != nil {
			return err
		}
		return v.updates.Encode(update{Result: r})
	}
}
