package main

import (
	"context"
	"io"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// A background is a command that runs beside the test.
type background struct {
	*testing.T
	cancel context.CancelFunc
	// wait returns the command's error.
	wait func() error

	mu  sync.Mutex
	log strings.Builder
}

func inBackground(t *testing.T, args ...string) *background {
	ctx, cancel := context.WithCancel(context.Background()) // so that nodes stop before their applications
	stopped := make(chan error, 1)
	b := &background{T: t, cancel: cancel, wait: sync.OnceValue(func() error { return <-stopped })}
	go func() { stopped <- dispatch(ctx, args, io.Discard, b) }()
	t.Cleanup(func() {
		cancel()
		if err := b.wait(); t.Failed() {
			t.Logf("%v: %v\n%s", args, err, b.log.String())
		}
	})
	return b
}

func (b *background) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.log.Write(line)
}

// logged waits for a message, and returns the last value of its line.
func (b *background) logged(message string) string {
	b.Helper()
	var match []string
	pattern := regexp.MustCompile(message + `.*[= ](\S+)\n`)
	require.Eventually(b, func() bool {
		b.mu.Lock()
		defer b.mu.Unlock()
		match = pattern.FindStringSubmatch(b.log.String())
		return match != nil
	}, time.Minute, 5*time.Millisecond, message)
	return match[1]
}

func (b *background) stop() {
	b.cancel()
	require.NoError(b, b.wait())
}

// shortTempDir has room for the path of a socket.
func shortTempDir(t *testing.T) string {
	dir, err := os.MkdirTemp("", "abci")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	return dir
}
