package wal

// recover gives the log a segment to append to. Last is the newest segment on
// disk, or nil, and t is what it holds.
//
// Appending never resumes in last. Its records that are not known to be synced
// are copied to a new segment instead, which supersedes them when it takes its
// name. One step thus meets three needs:
//
//   - After a failed fsync those records may be in the page cache, marked clean,
//     and not on disk. Only writing them again makes them durable.
//   - They may just as well have been synced and relied on, so they cannot be
//     written again in place, where a crash could tear them.
//   - Stale frames past a tear have the old salt, and never rejoin the log.
func (l *Log) recover(last *segment, t tail, temps []string) error {
	for _, name := range temps {
		if err := l.dir.Remove(name); err != nil {
			return err
		}
	}
	// The last process may have died between a rename and its sync.
	if err := l.dir.Sync(); err != nil {
		return err
	}

	var id segmentID
	switch {
	case last == nil:
		if err := l.dir.SyncParents(); err != nil {
			return err
		}
	case t.durable == 0:
		// Nothing would remain of last, so the copy replaces it.
		id = last.segmentID
		l.segments = l.segments[:len(l.segments)-1]
	default:
		if err := last.seal(t.end, t.index[:t.durable]); err != nil {
			return err
		}
		if err := last.file.Sync(); err != nil {
			return err
		}
		id = segmentID{sequence: last.sequence + 1, first: last.first + uint64(t.durable)}
	}

	s, err := l.writer.start(id, "")
	if err != nil {
		return err
	}
	err = l.copyTail(s, last, t)
	if err == nil {
		s.syncedEnd = l.writer.cut()
		err = s.persist(l.dir)
	}
	if err != nil {
		s.release()
		return err
	}
	l.segments = append(l.segments, id)
	l.live = []*liveSegment{s}
	return nil
}

// copyTail copies the records of t that may not be durable. They all go in one
// segment, whatever its size limit, so that they move at once or not at all.
func (l *Log) copyTail(to *liveSegment, from *segment, t tail) error {
	var scratch []byte
	for i := t.durable; i < len(t.index); {
		records, err := from.readRecords(uint64(i), t.index[i:], &scratch)
		if err != nil {
			return err
		}
		to.index, err = l.writer.write(to.index, records, 0)
		if err != nil {
			return err
		}
		i += len(records)
	}
	return nil
}
