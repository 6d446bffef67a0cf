package storagetest_test

import (
	"errors"
	"iter"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/wal"
	"github.com/odontoceti-bft/odontoceti/wal/storagetest"
)

func check(storage storagetest.Storage) error {
	return storagetest.TestStorage(storagetest.Config{Open: func() (storagetest.Storage, error) { return storage, nil }})
}

// A racy storage finds a record's index under one lock, and fetches it under
// another. The race detector sees nothing wrong.
type racy struct {
	mu      sync.Mutex
	first   uint64
	records []string
	gap     func()
}

func (r *racy) Sync() error { return nil }

func (r *racy) Bounds() (first, next uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.first, r.first + uint64(len(r.records))
}

func (r *racy) Append(records ...[]byte) (uint64, error) {
	_, next := r.Bounds()
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, record := range records {
		r.records = append(r.records, string(record))
	}
	return next, nil
}

func (r *racy) Trim(before uint64) error {
	first, next := r.Bounds()
	if before > next {
		return errors.New("past the end")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.first = max(first, before)
	r.records = r.records[r.first-first:]
	return nil
}

func (r *racy) Read(from uint64) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for pos := from; ; pos++ {
			first, next := r.Bounds()
			if pos < first || pos > next {
				yield(nil, errors.New("out of bounds"))
				return
			}
			r.gap()
			if pos == next || !yield(r.at(pos-first), nil) {
				return
			}
		}
	}
}

func (r *racy) at(index uint64) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	if index >= uint64(len(r.records)) {
		return nil
	}
	return []byte(r.records[index])
}

func TestAReadThatRacesTrimIsFound(t *testing.T) {
	for range 5 {
		require.ErrorContains(t, check(&racy{gap: runtime.Gosched}), " holds ")
	}
}

// A hooked storage calls a function around each method, with its name.
type hooked struct {
	*wal.Memory
	enter func(method string) (leave func())
}

func (h hooked) Bounds() (first, next uint64) { defer h.enter("Bounds")(); return h.Memory.Bounds() }
func (h hooked) Sync() error                  { defer h.enter("Sync")(); return nil }
func (h hooked) Close() error                 { defer h.enter("Close")(); return nil }
func (h hooked) Trim(before uint64) error     { defer h.enter("Trim")(); return h.Memory.Trim(before) }

func (h hooked) Append(records ...[]byte) (uint64, error) {
	defer h.enter("Append")()
	return h.Memory.Append(records...)
}

func (h hooked) Read(from uint64) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		defer h.enter("Read")()
		h.Memory.Read(from)(yield)
	}
}

func TestAHangNamesItsCall(t *testing.T) {
	for _, method := range []string{"Bounds", "Append", "Sync", "Read", "Trim", "Close"} {
		synctest.Test(t, func(t *testing.T) {
			start := time.Now()
			err := check(hooked{wal.NewMemory(), func(entered string) func() {
				if entered == method {
					<-t.Context().Done()
				}
				return func() {}
			}})
			require.Regexp(t, `^storagetest: [a-z ]+: `+method+`\(.*\) hangs`, err.Error())
			require.ErrorContains(t, err, "TestAHangNamesItsCall.func1.1(", "the stacks show where")
			require.Less(t, time.Since(start), 11*time.Second)
		})
	}
}

func TestALockHeldWhileYieldingIsFound(t *testing.T) {
	var lock sync.RWMutex
	storage := hooked{wal.NewMemory(), func(method string) func() {
		switch method {
		case "Read":
			lock.RLock()
			return lock.RUnlock
		case "Append":
			lock.Lock()
			return lock.Unlock
		}
		return func() {}
	}}
	err := storagetest.TestStorage(storagetest.Config{
		Open:    func() (storagetest.Storage, error) { return storage, nil },
		Timeout: 500 * time.Millisecond,
	})
	require.ErrorContains(t, err, "Append(0 records) hangs during the loop over Read(1)")
	require.ErrorContains(t, err, "sync.(*RWMutex).Lock")
}

func TestASlowStorageIsNoHang(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		require.NoError(t, check(hooked{wal.NewMemory(), func(string) func() {
			<-time.After(9 * time.Second)
			return func() {}
		}}))
	})
}

// A deaf storage yields on after the loop has stopped.
type deaf struct{ *wal.Memory }

func (d deaf) Read(from uint64) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for record, err := range d.Memory.Read(from) {
			yield(record, err)
		}
	}
}

func TestAPanicNamesItsCall(t *testing.T) {
	err := check(deaf{wal.NewMemory()})
	require.Regexp(t, `^storagetest: seeking: Read\(\d+\): panic: .*continued iteration`, err.Error())
	require.ErrorContains(t, err, "concurrency_test.go")
}

func TestOpenMaySkipItsTest(t *testing.T) {
	_ = storagetest.TestStorage(storagetest.Config{Open: func() (storagetest.Storage, error) {
		t.Skip("as it would without its database")
		return nil, nil
	}})
	t.Error("the test went on")
}
