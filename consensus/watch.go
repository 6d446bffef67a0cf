package consensus

import (
	"iter"
	"slices"
	"sync"
	"time"
)

// A watch knows how long the unfinished calls into one of the application's parts have lasted.
type watch struct {
	clock Clock

	mu    sync.Mutex
	calls []time.Time // when each began
}

func (w *watch) begin() time.Time {
	now := w.clock.Now()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.calls = append(w.calls, now)
	return now
}

func (w *watch) end(began time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	i := slices.IndexFunc(w.calls, began.Equal)
	w.calls = slices.Delete(w.calls, i, i+1)
}

func (w *watch) longest(now time.Time) (longest time.Duration) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, began := range w.calls {
		longest = max(longest, now.Sub(began))
	}
	return longest
}

type watchedStorage struct {
	storage Storage
	watch   *watch
}

func (s watchedStorage) Bounds() (first, next uint64) {
	defer s.watch.end(s.watch.begin())
	return s.storage.Bounds()
}

func (s watchedStorage) Append(records ...[]byte) (uint64, error) {
	defer s.watch.end(s.watch.begin())
	return s.storage.Append(records...)
}

func (s watchedStorage) Sync() error {
	defer s.watch.end(s.watch.begin())
	return s.storage.Sync()
}

func (s watchedStorage) Trim(before uint64) error {
	defer s.watch.end(s.watch.begin())
	return s.storage.Trim(before)
}

// Read times each record by itself, since a long read that moves is not stuck.
func (s watchedStorage) Read(from uint64) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		began := s.watch.begin()
		defer func() { s.watch.end(began) }()
		for record, err := range s.storage.Read(from) {
			s.watch.end(began)
			began = s.watch.begin()
			if !yield(record, err) {
				return
			}
		}
	}
}
