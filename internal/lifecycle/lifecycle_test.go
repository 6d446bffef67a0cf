package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

var errStopped = errors.New("stopped")

func newLife() *Life {
	return New(errStopped, func(cause error) error { return fmt.Errorf("%w: %w", errStopped, cause) })
}

func cancelled() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

func TestALifeStartsOnce(t *testing.T) {
	l := newLife()
	require.True(t, l.Start())
	require.False(t, l.Start())
}

func TestAStopThatWasAskedForIsNoFailure(t *testing.T) {
	l := newLife()
	l.Fail(nil)
	require.False(t, l.Ended())
	require.NoError(t, l.Err())
	require.NoError(t, l.Failure())

	l.Stop()
	l.Fail(io.EOF)
	require.True(t, l.Ended())
	require.Error(t, l.Context().Err())
	require.Same(t, errStopped, l.Err())
	require.NoError(t, l.Failure())
}

func TestOnlyTheFirstFailureCounts(t *testing.T) {
	l := newLife()
	l.Fail(io.EOF)
	l.Fail(io.ErrClosedPipe)
	l.Stop()
	require.EqualError(t, l.Failure(), "stopped: EOF")
	require.Equal(t, l.Failure(), l.Err())
}

func TestAWaitSaysWhatEndedIt(t *testing.T) {
	l := newLife()
	values := make(chan int, 1)
	values <- 7
	value, err := Receive(t.Context(), l, values)
	require.NoError(t, err)
	require.Equal(t, 7, value)

	require.ErrorIs(t, l.Wait(cancelled(), nil), context.Canceled)
	l.Fail(io.EOF)
	require.ErrorIs(t, l.Wait(t.Context(), nil), io.EOF)
}

func TestASignalKeepsOneWakeUp(t *testing.T) {
	s := NewSignal()
	require.Empty(t, s)
	s.Raise()
	s.Raise()
	require.Len(t, s, 1)
}

func TestAPauseEndsWithItsTimeOrItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		require.NoError(t, Pause(t.Context(), time.Minute))
		require.ErrorIs(t, Pause(cancelled(), time.Hour), context.Canceled)
		require.Equal(t, time.Minute, time.Since(start))
	})
}

func TestAPanicBecomesAShortError(t *testing.T) {
	panics := func() error { panic(strings.Repeat("x", 1000)) }
	want := "Check panicked: " + strings.Repeat("x", 300)
	require.EqualError(t, Guard("Check", panics), want)
	require.EqualError(t, Detach(t.Context(), "Check", panics), want)
	require.Same(t, io.EOF, Guard("Check", func() error { return io.EOF }))
}

func TestACallThatHangsIsLeftBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		hang := func() error {
			<-release
			return nil
		}
		defer close(release)
		start := time.Now()
		require.ErrorIs(t, Detach(cancelled(), "Apply", hang), context.Canceled)
		WaitBriefly(func() {})
		require.Zero(t, time.Since(start))
		WaitBriefly(func() { <-release })
		require.Equal(t, Grace, time.Since(start))
	})
}
