package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/odontoceti-bft/odontoceti/internal/command"
)

// At shutdown, queued transactions get commitGrace to be committed, and then the
// clients of the rest get answerGrace to hear that the outcome is unknown.
const (
	commitGrace = time.Second
	answerGrace = 500 * time.Millisecond
)

func runCommand(ctx context.Context, flags *flag.FlagSet, args []string, stderr io.Writer) error {
	file := flags.String("config", "", "the validator's config `file`")
	checkpointFile := flags.String("checkpoint", "", "skip ahead to the checkpoint in this `file`, unless the log has come that far")
	if err := command.ParseFlags(flags, args, "config"); err != nil {
		return err
	}
	c, err := loadConfig(*file)
	if err != nil {
		return err
	}
	var start checkpoint
	if *checkpointFile != "" {
		start, err = readCheckpoint(*checkpointFile, c.committee)
		if err != nil {
			return fmt.Errorf("-checkpoint: %w", err)
		}
	}
	return runNode(ctx, c, start, defaultLimits(), slog.New(slog.NewTextHandler(stderr, nil)))
}

// runNode runs a validator and its HTTP server until ctx is done or either fails.
func runNode(ctx context.Context, c *config, start checkpoint, limits limits, logger *slog.Logger) (err error) {
	access, err := c.access()
	if err != nil {
		return err
	}
	v, err := openValidator(c, start.data, logger)
	if err != nil {
		return err
	}
	// After a failure of the disk, closing only repeats it.
	defer func() { err = cmp.Or(err, v.close()) }()
	listener, err := net.Listen("tcp", c.httpListen)
	if err != nil {
		return c.blame("http_listen", err)
	}
	logger.Info("serving HTTP", "address", listener.Addr(), "tls", access.certificate != nil,
		"submit_tokens", len(access.submitters), "read_tokens", len(access.readers))
	access.logWeaknesses(logger, !listener.Addr().(*net.TCPAddr).IP.IsLoopback())

	group, stopping := errgroup.WithContext(ctx)
	server := newServer(stopping, v, access, limits, logger)
	ordering, stopOrdering := context.WithCancel(context.WithoutCancel(ctx))
	defer stopOrdering()
	if skips := start.announce(v.core, logger); skips {
		group.Go(func() error {
			start.confirm(stopping, v.core, logger)
			return nil
		})
	}
	group.Go(func() error { return v.core.Run(ordering) })
	group.Go(func() error { return server.serve(listener) })
	group.Go(func() error {
		v.applyRetention(stopping)
		return nil
	})

	<-stopping.Done()
	logger.Info("stopping")
	server.drain(commitGrace)
	stopOrdering()
	server.drain(answerGrace)
	return errors.Join(server.http.Close(), group.Wait())
}
