package wal

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/odontoceti-bft/odontoceti/internal/vfs"
)

const (
	// defaultSegmentBytes makes new files rare, and keeps short the scan of the newest one in Open.
	defaultSegmentBytes = 64 << 20
	// maxSegmentBytes keeps offsets, and the index after them, within 32 bits.
	maxSegmentBytes = 1 << 30
)

// Options configure a [Log]. The zero value is ready to use, and options may
// differ from one Open to the next.
type Options struct {
	// SegmentBytes is the size at which the log starts a new file. Trim frees
	// whole files, and Open reads the newest. A larger record gets a file of its
	// own. The default is 64 MiB, and the most is 1 GiB.
	SegmentBytes int64

	// ReadOnly opens an existing log without creating or changing anything. A half-written end is
	// ignored but not repaired, and Append and Trim fail. Read-only logs may share a directory with
	// each other, but not with a log that writes.
	ReadOnly bool
}

// Open opens the log in dir, creating the directory if need be, and locks it
// until Close. Unless the log is read-only, every record in it is durable when
// Open returns.
//
// The error wraps [ErrLocked] if the directory is in use, and a [*CorruptError]
// if a segment is missing or the newest is damaged.
func Open(dir string, opts Options) (*Log, error) {
	if dir == "" {
		return nil, errors.New("wal: the name of the directory is empty")
	}
	if opts.SegmentBytes < 0 || opts.SegmentBytes > maxSegmentBytes {
		return nil, fmt.Errorf("wal: Options.SegmentBytes is %d, and must be from 1 to %d, or 0 for the default",
			opts.SegmentBytes, maxSegmentBytes)
	}
	d, err := vfs.OpenDir(dir, opts.ReadOnly)
	if errors.Is(err, vfs.ErrLocked) {
		err = ErrLocked
	}
	if err != nil {
		return nil, fmt.Errorf("wal: open %s: %w", dir, err)
	}
	l, err := open(d, opts, rand.Reader)
	if err != nil {
		_ = d.Close() // Nothing that it reports would matter beside err.
	}
	return l, err
}

func open(dir vfs.Dir, opts Options, salts io.Reader) (*Log, error) {
	segments, temps, err := list(dir)
	if err != nil {
		return nil, err
	}
	l := &Log{dir: dir, readOnly: opts.ReadOnly, segments: segments}
	l.idle.L = &l.mu
	l.writer = writer{dir: dir, salts: salts, limit: cmp.Or(opts.SegmentBytes, defaultSegmentBytes)}

	var last *segment
	var t tail
	if len(segments) > 0 {
		flag := os.O_RDWR
		if opts.ReadOnly {
			flag = os.O_RDONLY
		}
		last, err = openSegment(dir, segments[len(segments)-1], flag)
		if err != nil {
			return nil, err
		}
		defer last.release()
		t, err = scanTail(last)
		if err != nil {
			return nil, err
		}
		l.next = last.first + uint64(len(t.index))
	}
	l.synced = l.next

	// Up to here nothing has been changed, so a damaged log stays as it is.
	if !opts.ReadOnly {
		if err := l.recover(last, t, temps); err != nil {
			return nil, fmt.Errorf("wal: prepare %s for writing: %w", dir.Path(""), err)
		}
	} else if last != nil {
		last.retain()
		l.live = []*liveSegment{{segment: last, index: t.index}}
	}
	return l, nil
}

// list returns the segments in order, and the names of the temporary files. It
// ignores other files.
func list(dir vfs.Dir) (segments []segmentID, temps []string, err error) {
	names, err := dir.List()
	if err != nil {
		return nil, nil, fmt.Errorf("wal: %w", err)
	}
	for _, name := range names {
		if _, ok := parseName(name, tempSuffix); ok {
			temps = append(temps, name)
		}
		id, ok := parseName(name, segmentSuffix)
		if !ok {
			continue
		}
		if len(segments) > 0 {
			if prev := segments[len(segments)-1]; id.sequence != prev.sequence+1 || id.first <= prev.first {
				reason := fmt.Sprintf("it does not follow %s: a segment is missing or out of place", prev.name(segmentSuffix))
				return nil, nil, &CorruptError{File: dir.Path(name), reason: reason}
			}
		}
		segments = append(segments, id)
	}
	return segments, temps, nil
}
