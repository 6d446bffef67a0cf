package wal

import (
	"slices"

	"github.com/odontoceti-bft/odontoceti/internal/vfs"
)

// Sync makes durable every record whose Append has returned. Concurrent calls
// share the work, and a call with nothing new to sync does no I/O.
func (l *Log) Sync() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	target := l.next
	for l.err == nil && l.synced < target {
		if l.syncing {
			l.idle.Wait()
			continue
		}
		l.syncing = true
		l.mu.Unlock()
		err := l.flush()
		l.mu.Lock()
		l.syncing = false
		l.idle.Broadcast()
		if err != nil {
			return err
		}
	}
	return l.err
}

// flush makes all that is written durable. One goroutine runs it at a time.
func (l *Log) flush() error {
	l.writeMu.Lock()
	end := l.writer.cut()
	l.mu.Lock()
	live := slices.Clone(l.live)
	next := l.next
	err := l.err
	l.mu.Unlock()
	l.writeMu.Unlock()
	if err != nil {
		return err // A write has failed, so end may be past what was written.
	}

	// The segments are made durable in order, since a segment's name vouches for all before it.
	full := live[:len(live)-1]
	active := live[len(live)-1]
	for _, s := range full {
		if err := s.seal(s.index[len(s.index)-1].end(), s.index); err != nil {
			return l.fail("seal a segment", err)
		}
		if err := s.persist(l.dir); err != nil {
			return l.fail("sync", err)
		}
	}
	if err := active.persist(l.dir); err != nil {
		return l.fail("sync", err)
	}

	l.mu.Lock()
	l.synced = next
	active.syncedEnd = end
	l.live = slices.Delete(l.live, 0, len(full))
	l.mu.Unlock()
	for _, s := range full {
		s.release()
	}
	return nil
}

// persist makes the contents of the segment durable, and then its name.
func (s *liveSegment) persist(dir vfs.Dir) error {
	if err := s.file.Sync(); err != nil {
		return err
	}
	if s.tempName == "" {
		return nil
	}
	if err := dir.Rename(s.tempName, s.name(segmentSuffix)); err != nil {
		return err
	}
	s.tempName = ""
	return dir.Sync()
}
