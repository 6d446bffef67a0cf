package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/odontoceti-bft/odontoceti/internal/command"
	"github.com/odontoceti-bft/odontoceti/internal/lifecycle"
	"github.com/odontoceti-bft/odontoceti/internal/load"
)

const (
	// lastAnswers is how long the requests open at the end of a load may take.
	lastAnswers = 2 * time.Second
	// backOff is a client's pause after an error.
	backOff = 100 * time.Millisecond
)

// A loadTest is clients that each post a transaction as soon as the last is answered.
type loadTest struct {
	targets       []target
	clients, size int
	duration      time.Duration
}

func loadCommand(ctx context.Context, flags *flag.FlagSet, args []string, stdout io.Writer) (err error) {
	var l loadTest
	dir := flags.String("dir", "", "post to the cluster that init wrote to this `directory`")
	targets := flags.String("targets", "", "post to this comma-separated `list` of host:port or URLs")
	flags.IntVar(&l.clients, "clients", 64, "transactions in progress at a time")
	flags.IntVar(&l.size, "size", 512, "random bytes in a transaction")
	flags.DurationVar(&l.duration, "duration", 10*time.Second, "how long to post")
	verify := flags.Bool("verify", false, "then read the commits back, and fail if they are cut short or have too few transactions")
	var files clientFiles
	flags.StringVar(&files.submitTokens, "submit-token-file", "",
		"submit with the first token in this `file` (default with -dir: each config's)")
	flags.StringVar(&files.readTokens, "read-token-file", "",
		"read with the first token in this `file` (default with -dir: each config's)")
	flags.StringVar(&files.authorities, "ca-file", "",
		"trust the PEM certificates in this `file` (default: the system's, or with -dir each config's)")
	if err := command.ParseFlags(flags, args); err != nil {
		return err
	}
	switch {
	case (*dir == "") == (*targets == ""):
		err = errors.New("give either -dir or -targets")
	case l.clients < 1 || l.clients > 10000:
		err = fmt.Errorf("-clients is %d, not from 1 to 10000", l.clients)
	case l.size < 1 || l.size > 4<<20:
		err = fmt.Errorf("-size is %d, not from 1 to %d", l.size, 4<<20)
	case l.duration <= 0 || l.duration > 24*time.Hour:
		err = fmt.Errorf("-duration is %v, not above 0 and up to 24h", l.duration)
	case *dir != "":
		l.targets, err = targetsInDir(*dir, files, *verify)
	default:
		l.targets, err = parseTargets(*targets, files)
	}
	if err != nil {
		return err
	}
	for _, target := range l.targets {
		target.transport.MaxIdleConnsPerHost = l.clients
		defer target.transport.CloseIdleConnections()
	}
	seen := l.run(ctx)
	if err := seen.report(stdout); err != nil || !*verify {
		return err
	}
	return seen.receipts.verify(ctx, stdout)
}

func (l loadTest) run(ctx context.Context) *outcomes {
	seen := newOutcomes()
	posting, stopPosting := context.WithTimeout(ctx, l.duration)
	defer stopPosting()
	waiting, stopWaiting := context.WithTimeout(ctx, l.duration+lastAnswers)
	defer stopWaiting()
	// Each client starts at a target of its own, and goes on to the next after every failure.
	failures := make([]int, l.clients)
	post := func(client int) {
		tx := make([]byte, l.size)
		_, _ = rand.Read(tx) // documented never to fail
		target := l.targets[(client+failures[client])%len(l.targets)]
		start := time.Now()
		if r, err := target.submit(waiting, tx); err == nil {
			seen.commit(target, r, time.Since(start))
		} else if ctx.Err() == nil {
			seen.fail(err)
			failures[client]++
			_ = lifecycle.Pause(posting, backOff) // Saturate notices the end
		}
	}
	var clients sync.WaitGroup
	clients.Go(func() {
		_ = load.Saturate(posting, l.clients, func(client int) error {
			post(client)
			return nil // a failure is counted, and the client goes on
		})
	})
	<-posting.Done()
	seen.stop()
	clients.Wait()
	return seen
}
