package wal

import (
	"io"
	"os"
	"slices"

	"github.com/odontoceti-bft/odontoceti/internal/vfs"
)

// Syncing overwritten blocks takes about half as long as syncing new ones, for
// which the file system must commit its journal as well. So small writes are
// preceded by zeros, many blocks at a time. Large writes are not: for them,
// writing everything twice costs more than the journal does.
const (
	// zeroAheadBytes is how many zeros are written at a time.
	zeroAheadBytes = 512 << 10
	// smallSyncBytes is the most that a sync may carry for its writes to count as small.
	smallSyncBytes = 48 << 10
)

// averagedSyncs is about how many recent syncs the average of their sizes reflects. So one
// sync of unusual size does not start or stop the writing of zeros.
const averagedSyncs = 8

// zeros is never written to.
var zeros [blockSize + zeroAheadBytes]byte

// A writer encodes records into one segment after another.
type writer struct {
	dir   vfs.Dir
	salts io.Reader
	limit int64 // Options.SegmentBytes

	segment   *segment
	count     uint32 // records in the segment
	end       int64  // of the last frame
	offset    int64  // of the next frame
	allocated int64  // the file has blocks up to here

	unsynced int64 // bytes written since the last cut
	perSync  int64 // the moving average of the bytes written between two cuts

	// Reused between writes.
	frames []byte
	bufs   [][]byte
}

// start begins a segment under a temporary name, in the spare file if one is
// named. The caller must release the segment.
func (w *writer) start(id segmentID, spare string) (*liveSegment, error) {
	s := &segment{segmentID: id, path: w.dir.Path(id.name(segmentSuffix))}
	if _, err := io.ReadFull(w.salts, s.salt[:]); err != nil {
		return nil, err
	}
	name := spare
	flag := os.O_RDWR
	if spare == "" {
		name = id.name(tempSuffix)
		flag = os.O_RDWR | os.O_CREATE | os.O_EXCL
	}
	var err error
	s.file, err = w.dir.Open(name, flag)
	if err != nil {
		return nil, err
	}
	s.retain()
	s.size, err = s.file.Size()
	if err == nil {
		err = s.file.WriteAt([][]byte{encodeHeader(id, s.salt), zeros[headerSize:blockSize]}, 0)
	}
	if err != nil {
		s.release()
		return nil, err
	}
	w.segment = s
	w.count = 0
	w.end = headerSize
	w.offset = headerSize
	w.allocated = s.size
	return &liveSegment{segment: s, tempName: name}, nil
}

// fit returns how many of the records the segment has room for. An empty
// segment takes one of any size.
func (w *writer) fit(records [][]byte) int {
	end := w.offset
	for i, r := range records {
		end += frameSize + int64(len(r))
		if end > w.limit && (i > 0 || w.count > 0) {
			return i
		}
	}
	return len(records)
}

// write adds records to the segment, which is durable up to synced, and appends
// their entries to index.
func (w *writer) write(index []entry, records [][]byte, synced int64) ([]entry, error) {
	frames := slices.Grow(w.frames[:0], len(records)*frameSize)
	bufs := w.bufs[:0]
	start := w.offset
	for _, r := range records {
		f := frame{ordinal: w.count, length: uint32(len(r)), synced: uint32(synced), recordSum: checksum(r)}
		e := entry{offset: uint32(w.offset), length: f.length}
		frames = appendFrame(frames, w.segment.salt, w.offset, f)
		bufs = append(bufs, frames[len(frames)-frameSize:], r)
		index = append(index, e)
		w.count++
		w.end = e.end()
		w.offset = e.end()
	}
	w.unsynced += w.end - start

	// Filling the last block spares the kernel reading it from a recycled file.
	padded := alignUp(w.end)
	if padded > w.allocated && max(w.unsynced, w.perSync) <= smallSyncBytes {
		padded = max(padded, min(padded+zeroAheadBytes, alignUp(w.limit)))
	}
	w.allocated = max(w.allocated, padded)
	bufs = append(bufs, zeros[:padded-w.end])

	err := w.segment.file.WriteAt(bufs, start)
	clear(bufs) // The records are the caller's.
	w.frames = frames
	w.bufs = bufs
	return index, err
}

// cut keeps later writes out of the blocks written so far, which are about to
// be synced, and returns where their frames end.
func (w *writer) cut() int64 {
	w.offset = alignUp(w.end)
	w.perSync += (w.unsynced - w.perSync) / averagedSyncs
	w.unsynced = 0
	return w.end
}
