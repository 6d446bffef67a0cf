package wal

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// A trial runs a log on a fake disk through failures, and knows what the log
// has promised.
type trial struct {
	t      *testing.T
	name   string
	disk   *fakeDisk
	random *rand.Rand

	records [][]byte // passed to Append, by position
	durable uint64   // records before this position must survive
	trimmed uint64
}

func newTrial(t *testing.T, name string, seed int) *trial {
	return &trial{t: t, name: name, disk: newFakeDisk(seed), random: rand.New(seeded(^seed))}
}

// failAt makes the nth operation from now fail, and all after it.
func (tr *trial) failAt(n int, err error) (failedOp *string) {
	failedOp = new(string)
	tr.disk.hook = func(op string) error {
		n--
		if n == -1 {
			*failedOp = op
		}
		if n < 0 {
			return err
		}
		return nil
	}
	return failedOp
}

// open opens the log and checks it. What it shows is from then on a promise.
func (tr *trial) open() (*Log, error) {
	l, err := open(tr.disk, Options{SegmentBytes: 4 * blockSize}, seeded(tr.random.Int()))
	if err != nil {
		return nil, err
	}
	first, next := l.Bounds()
	if first > tr.trimmed || next < tr.durable || next > uint64(len(tr.records)) {
		tr.t.Fatalf("%s: bounds (%d, %d), but trimmed %d, synced %d and appended %d",
			tr.name, first, next, tr.trimmed, tr.durable, len(tr.records))
	}
	got, err := readAll(l, first)
	require.NoError(tr.t, err, tr.name)
	require.Len(tr.t, got, int(next-first), tr.name)
	for i, r := range got {
		require.True(tr.t, bytes.Equal(tr.records[first+uint64(i)], r), "%s: record %d", tr.name, i)
	}
	tr.records = tr.records[:next]
	tr.durable = next
	return l, nil
}

// step does what one character of a script says.
func (tr *trial) step(l *Log, op rune) error {
	next := uint64(len(tr.records))
	switch op {
	case 's':
		err := l.Sync()
		if err == nil {
			tr.durable = next
		}
		return err
	case 't':
		before := next - min(next, 2)
		tr.trimmed = max(tr.trimmed, before)
		return l.Trim(before)
	case 'a': // Sizes repeat, so that new frames fall where stale ones were.
		tr.add(0, 700, 30, 1200)
	case 'A': // more than two segments
		tr.add(9000, 9000, 17_000, 100)
	}
	_, err := l.Append(tr.records[next:]...)
	return err
}

func (tr *trial) add(sizes ...int) {
	for _, size := range sizes {
		tr.records = append(tr.records, numbered(tr.random.Uint64(), size))
	}
}

// run opens the log, follows the script as far as the disk lets it, and closes
// it. Nothing but cause may go wrong.
func (tr *trial) run(script string, cause error) {
	l, err := tr.open()
	if err == nil {
		for _, op := range script {
			err = tr.step(l, op)
			if err != nil {
				tr.requireStopped(l, cause)
				break
			}
		}
		// Close must not get to sync what the script left unsynced.
		tr.failAt(0, cause)
		_ = l.Close()
	}
	if err != nil {
		require.ErrorIs(tr.t, err, cause, tr.name)
	}
	require.Zero(tr.t, tr.disk.handles, "%s: files left open", tr.name)
	tr.disk.hook = nil
}

// requireStopped checks that the log stays stopped, even if the disk recovers.
func (tr *trial) requireStopped(l *Log, cause error) {
	tr.disk.hook = func(op string) error {
		tr.t.Errorf("%s: %s after a failure", tr.name, op)
		return nil
	}
	_, err := l.Append(nil)
	for _, err := range []error{err, l.Sync(), l.Trim(0)} {
		require.ErrorIs(tr.t, err, cause, tr.name)
	}
}

// finish checks that the log opens, and that all it then shows is durable.
func (tr *trial) finish() {
	unreachable := errors.New("never returned")
	for _, script := range []string{"", "as", ""} {
		tr.run(script, unreachable)
		tr.disk.losePower()
	}
}

// Each operation of a script that rotates, trims and recycles fails in turn.
// Either the power goes at once, or the log is reopened over whatever the
// failure left in the cache.
func TestFailureAtEveryOperation(t *testing.T) {
	t.Parallel()
	const script = "asaasasasAasAAstasAsatAsaa"
	for _, powerLoss := range []bool{true, false} {
		failed := map[string]int{}
		for n := 0; failed[""] == 0; n++ {
			tr := newTrial(t, fmt.Sprintf("operation %d, power loss %t", n, powerLoss), n)
			op := tr.failAt(n, syscall.ENOSPC)
			tr.run(script, syscall.ENOSPC)
			failed[*op]++
			if powerLoss {
				tr.disk.losePower()
			}
			tr.finish()
		}
		for _, op := range []string{"create", "write", "truncate", "sync", "rename", "remove", "syncdir", "syncparents"} {
			require.NotZero(t, failed[op], "the script never reaches a %s", op)
		}
	}
}

func TestFailureAtEveryOperationOfRecovery(t *testing.T) {
	t.Parallel()
	for _, script := range []string{"", "as", "asas", "asasaa", "asasA", "AsAsta"} {
		for seed := range 8 {
			for n, op := 0, new("start"); *op != ""; n++ {
				tr := newTrial(t, fmt.Sprintf("script %q, seed %d, operation %d", script, seed, n), seed*100+n)
				tr.run(script, syscall.EIO)
				if seed&1 == 0 {
					tr.disk.losePower()
				}
				op = tr.failAt(n, syscall.EIO)
				tr.run("", syscall.EIO)
				if seed&2 == 0 {
					tr.disk.losePower()
				}
				tr.finish()
			}
		}
	}
}

// A segment whose name is not yet durable must not be given a successor.
func TestRecoveryOverAnUnsyncedName(t *testing.T) {
	for seed := range 20 {
		tr := newTrial(t, fmt.Sprint("seed ", seed), seed)
		tr.run("Asasas", syscall.EIO)
		names, _ := tr.disk.List()
		last := names[len(names)-1]
		tr.disk.pending = []nameChange{{to: last, inode: tr.disk.names[last]}}
		delete(tr.disk.durable, last)
		id, _ := parseName(last, segmentSuffix)
		tr.durable = id.first

		renamed := false
		tr.disk.hook = func(op string) error {
			if renamed {
				return syscall.EIO
			}
			renamed = op == "rename"
			return nil
		}
		tr.run("", syscall.EIO)
		tr.disk.losePower()
		tr.finish()
	}
}

func TestRandomFailures(t *testing.T) {
	t.Parallel()
	for seed := range 60 {
		tr := newTrial(t, fmt.Sprint("seed ", seed), seed)
		for range 12 {
			script := make([]byte, tr.random.IntN(12))
			for i := range script {
				script[i] = "aaaasssAt"[tr.random.IntN(9)]
			}
			tr.failAt(tr.random.IntN(40), syscall.EIO)
			tr.run(string(script), syscall.EIO)
			if tr.random.IntN(2) == 0 {
				tr.disk.losePower()
			}
		}
		tr.finish()
	}
}
