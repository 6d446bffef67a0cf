// Package storagetest checks that a storage keeps the contract of the Storage interface of package
// consensus. Call [TestStorage] from a test, and run that test with the race detector, on two
// processors or more.
//
// The suite sees only what the methods return. So it cannot tell whether Sync really reaches the
// disk, what a crash leaves, or whether Read scans the log to find a position.
package storagetest

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"time"
)

// Storage is an append-only log of opaque records with consecutive positions.
// It has the methods of consensus.Storage. Append and Trim are called by one
// goroutine at a time; the other methods are safe beside every method.
type Storage interface {
	// Bounds returns the position of the oldest record and that of the next to
	// be appended. Both are 0 in a new log, and neither falls while it is open.
	Bounds() (first, next uint64)
	// Append adds records, which may be empty, and returns the position of the
	// first. It neither keeps nor modifies them.
	Append(records ...[]byte) (first uint64, err error)
	// Sync makes durable all that was appended before the call.
	Sync() error
	// Read yields the records from a position up to at least the end as of the
	// call, synced or not. The caller owns each slice, and may call any method
	// from the loop. A position outside [first, next] yields one error. If Trim
	// overtakes the loop, it yields the right records, or an error once Bounds
	// shows that the record is gone.
	Read(from uint64) iter.Seq2[[]byte, error]
	// Trim drops the records before a position, though it may keep more. It
	// never lowers next, and a position past next is an error.
	Trim(before uint64) error
}

// Config describes the storage under test.
type Config struct {
	// Open returns the storage, which must be empty the first time. If the storage is an
	// [io.Closer], TestStorage closes it.
	Open func() (Storage, error)
	// Durable says that the storage outlasts its Close. TestStorage then calls Open again several
	// times, and expects the same records.
	Durable bool
	// Timeout is how long one call, or one step of a Read, may take before it
	// counts as a hang. A large batch gets longer. The default is 10 seconds.
	Timeout time.Duration
}

const defaultTimeout = 10 * time.Second

// TestStorage exercises a storage with about 10 MB of records. It returns nil, or an error that
// describes the first breach of the contract. If the storage trims whole files, make them small for
// this test.
//
// If a call hangs or panics, the error names the call and has the goroutines' stacks, and the
// storage is not closed. Under [testing/synctest] a wait for a mutex stops the clock, so such a
// hang is not reported there.
func TestStorage(config Config) error {
	if config.Open == nil {
		return errors.New("storagetest: Config.Open is nil")
	}
	if config.Timeout < 0 {
		return fmt.Errorf("storagetest: Config.Timeout is %v; it must not be negative", config.Timeout)
	}
	s := &suite{config: config, dog: &watchdog{timeout: cmp.Or(config.Timeout, defaultTimeout)}}
	return s.dog.supervise(s.run)
}

func (s *suite) run() error {
	steps := []struct {
		name string
		run  func() error
	}{
		{"opening", s.open},
		{"a new log", s.verify},
		{"reopening a new log", s.reopen},
		{"appending", s.appendSizes},
		{"seeking", s.seek},
		{"owning what is read", s.ownership},
		{"appending while reading", s.appendWhileReading},
		{"reopening", s.reopen},
		{"trimming", s.trimSome},
		{"reopening after a trim", s.reopen},
		{"concurrent use", s.concurrent},
		{"trimming everything while reading", s.trimWhileReading},
		{"reopening after trimming everything", s.reopen},
		{"appending after trimming everything", s.appendFew},
		{"trimming some while reading", s.trimAroundReads},
		{"reading beside Trim", s.raceTrim},
		{"reopening at the end", s.reopen},
	}
	for _, step := range steps {
		s.dog.locked(func() { s.dog.step = step.name })
		if err := step.run(); err != nil {
			// If Close hangs, its report must not hide the breach.
			s.dog.locked(func() { s.dog.step = fmt.Sprintf("%s: %v; then", step.name, err) })
			return errors.Join(fmt.Errorf("storagetest: %s: %w", step.name, err), s.close())
		}
	}
	s.dog.locked(func() { s.dog.step = "closing" })
	if err := s.close(); err != nil {
		return fmt.Errorf("storagetest: %w", err)
	}
	return nil
}

// A suite is a storage and a model of what it should hold.
type suite struct {
	config  Config
	dog     *watchdog
	storage watched
	seen    bounds   // since the storage was opened
	records [][]byte // all that were ever appended, by position
	trimmed uint64   // the highest position passed to Trim
}

func (s *suite) next() uint64 { return uint64(len(s.records)) }

func (s *suite) open() (err error) {
	var storage Storage
	s.dog.watch(newCall("Open()"), func() { storage, err = s.config.Open() })
	if err != nil {
		return fmt.Errorf("Open(): %w", err)
	}
	if storage == nil {
		return errors.New("Open() returned neither a storage nor an error")
	}
	s.storage = watched{storage, s.dog}
	s.seen = bounds{}
	return nil
}

func (s *suite) close() (err error) {
	if closer, ok := s.storage.inner.(io.Closer); ok {
		s.dog.watch(newCall("Close()"), func() { err = closer.Close() })
	}
	s.storage = watched{}
	if err != nil {
		return fmt.Errorf("Close(): %w", err)
	}
	return nil
}

func (s *suite) reopen() error {
	if err := s.sync(); err != nil {
		return err
	}
	if s.config.Durable {
		if err := s.close(); err != nil {
			return err
		}
		if err := s.open(); err != nil {
			return err
		}
	}
	return s.verify()
}
