package wal

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/vfs"
)

// holdSyncs makes each sync of a file wait for its result, and counts them.
func holdSyncs(d *fakeDisk) (result chan error, count *atomic.Int32) {
	result = make(chan error)
	count = new(atomic.Int32)
	d.hook = func(op string) error {
		if op != "sync" {
			return nil
		}
		count.Add(1)
		return <-result
	}
	return result, count
}

// appendAndSync appends a record, starts n Syncs, and lets them get as far as
// they can.
func appendAndSync(t *testing.T, l *Log, n int) <-chan error {
	_, err := l.Append(make([]byte, 3000))
	require.NoError(t, err)
	done := make(chan error, n)
	for range n {
		go func() { done <- l.Sync() }()
	}
	synctest.Wait()
	return done
}

func TestSyncsShareAnFsync(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newFakeDisk(0)
		l := openFake(t, d, Options{})
		result, count := holdSyncs(d)
		early := appendAndSync(t, l, 3)
		late := appendAndSync(t, l, 3)
		require.Empty(t, early)

		result <- nil
		synctest.Wait()
		require.Len(t, early, 3)
		require.Empty(t, late, "an fsync vouched for what was written after it began")

		result <- syscall.EIO
		for range 3 {
			require.NoError(t, <-early)
			require.ErrorIs(t, <-late, syscall.EIO)
		}
		require.EqualValues(t, 2, count.Load())
	})
}

func TestFsyncBlocksOnlySyncAndClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newFakeDisk(0)
		l := openFake(t, d, Options{SegmentBytes: 2 * blockSize})
		result, _ := holdSyncs(d)
		synced := appendAndSync(t, l, 1)

		for range 6 { // through several segments
			appendAndSync(t, l, 0)
		}
		_, next := l.Bounds()
		records, err := readAll(l, 0)
		require.NoError(t, err)
		require.Len(t, records, int(next))

		closed := make(chan error, 1)
		go func() { closed <- l.Close() }()
		synctest.Wait()
		require.Empty(t, closed)
		close(result)
		require.NoError(t, errors.Join(<-synced, <-closed))

		d.losePower()
		_, next = openFake(t, d, Options{}).Bounds()
		require.EqualValues(t, 7, next)
	})
}

// A record written during an fsync must not claim that the fsync succeeded.
func TestAppendDuringAnFsyncIsNoWitness(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := newFakeDisk(0)
		l := openFake(t, d, Options{})
		result, _ := holdSyncs(d)
		_, err := l.Append(nil)
		require.NoError(t, err)
		synced := appendAndSync(t, l, 1)
		appendAndSync(t, l, 0)
		close(result)
		require.NoError(t, <-synced)

		// Nor may it take the place of record 1, though it starts the next block.
		d.names[firstSegment].cache[l.live[0].index[1].start()]++
		_, next := openFake(t, d, Options{ReadOnly: true}).Bounds()
		require.EqualValues(t, 1, next)
	})
}

// interruptedDir runs a function before each read.
type interruptedDir struct {
	*fakeDisk
	beforeRead *func()
}

type interruptedFile struct {
	vfs.File
	beforeRead *func()
}

func (d interruptedDir) Open(name string, flag int) (vfs.File, error) {
	f, err := d.fakeDisk.Open(name, flag)
	return interruptedFile{f, d.beforeRead}, err
}

func (f interruptedFile) ReadAt(b []byte, off int64) (int, error) {
	(*f.beforeRead)()
	return f.File.ReadAt(b, off)
}

func TestRecyclingUnderAReaderIsNotCorruption(t *testing.T) {
	for n := range 3 { // the header, the index, the record
		d := interruptedDir{newFakeDisk(0), new(func())}
		l, err := open(d, Options{SegmentBytes: 2 * blockSize}, rand.Reader)
		require.NoError(t, err)
		fill(t, l, 2, 1, 5000)
		*d.beforeRead = func() {
			n--
			if n == -1 {
				require.NoError(t, l.Trim(1))
				fill(t, l, 1, 1, 5000)
			}
		}
		_, err = readOne(l, 0)
		require.ErrorContains(t, err, "trimmed before 1")
		require.Equal(t, 1, d.handles)
	}
}

func TestCloseBesideOtherMethods(t *testing.T) {
	for range 20 {
		d := newFakeDisk(0)
		l := openFake(t, d, Options{SegmentBytes: 2 * blockSize})
		fill(t, l, 5, 1, 3000)
		var started, stopped sync.WaitGroup
		for _, call := range []func() error{
			func() error {
				_, err := l.Append(make([]byte, 300))
				return err
			},
			func() error {
				_, err := readOne(l, 1)
				return err
			},
			l.Sync,
		} {
			started.Add(1)
			stopped.Go(func() {
				err := call()
				started.Done()
				for i := 0; err == nil && i < 500; i++ {
					err = call()
				}
				if err != nil {
					assert.ErrorIs(t, err, fs.ErrClosed)
				}
			})
		}
		started.Wait()
		require.NoError(t, l.Close())
		stopped.Wait()
		require.Zero(t, d.handles)
	}
}
