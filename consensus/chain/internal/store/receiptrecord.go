package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A receiptRecord is a record of the log of receipts: a chunk of a block's receipts, or the closing that follows its chunks.
type receiptRecord struct {
	// highest is the greatest height of this record and all records before it. Unlike height it never falls along the
	// log, so a trim can use binary search.
	highest format.Height
	height  format.Height

	// list has the receipts of a chunk, of which there is at least one. first is the index in the block of the first of
	// them.
	list  format.Receipts
	first uint32

	// header is nil unless the record is a closing. The block's chunks are then the records just before.
	header *format.Header
	chunks uint32
}

var errMalformedReceipt = errors.New("a receipt is malformed")

// encodings yields the encoding of each receipt in a list, and ends early at a malformed receipt. It is several times
// quicker than [format.Receipts.All], because it decodes only the lengths.
func encodings(list format.Receipts) iter.Seq[format.Receipts] {
	// A receipt starts with an id, a code, and the length of its data.
	const lengthAt, dataAt = 32 + 4, 32 + 4 + 4
	return func(yield func(format.Receipts) bool) {
		for rest := list; len(rest) >= dataAt; {
			size := dataAt + uint64(binary.BigEndian.Uint32(rest[lengthAt:]))
			if size > uint64(len(rest)) || !yield(rest[:size]) {
				return
			}
			rest = rest[size:]
		}
	}
}

// cut divides a block's receipts into chunks, and returns those followed by the closing. The chunks are slices of list.
func cut(h *format.Header, list format.Receipts, chunkBytes int) ([]receiptRecord, error) {
	records := make([]receiptRecord, 0, len(list)/chunkBytes+2)
	var place uint32
	var start, end int
	for encoded := range encodings(list) {
		if place == 0 || end+len(encoded)-start > chunkBytes {
			records = append(records, receiptRecord{height: h.Height, first: place})
			start = end
		}
		end += len(encoded)
		records[len(records)-1].list = list[start:end]
		place++
	}
	if end != len(list) {
		return nil, errMalformedReceipt
	}
	unsigned := *h
	unsigned.Signatures = nil
	return append(records, receiptRecord{height: h.Height, header: &unsigned, chunks: uint32(len(records))}), nil
}

func (s receiptRecord) write(w *codec.Writer) {
	if s.header == nil {
		w.Raw(codec.Begin(format.KindChunkRecord, 0))
		w.U64(uint64(s.highest))
		w.U64(uint64(s.height))
		w.U32(s.first)
		w.Raw(s.list)
		return
	}
	w.Raw(codec.Begin(format.KindClosingRecord, 0))
	w.U64(uint64(s.highest))
	w.U32(s.chunks)
	w.Raw(s.header.Encode())
}

func decodeReceiptRecord(data []byte) (receiptRecord, error) {
	r, kind := codec.Open(data)
	s := receiptRecord{highest: format.Height(r.U64())}
	switch kind {
	case format.KindChunkRecord:
		s.height = format.Height(r.U64())
		s.first = r.U32()
		s.list = r.Tail()
		r.Fail(checkChunk(s.list))
	case format.KindClosingRecord:
		s.chunks = r.U32()
		header, err := format.DecodeHeader(r.Tail())
		r.Fail(err)
		if err == nil {
			s.header = header
			s.height = header.Height
		}
	default:
		r.Fail(fmt.Errorf("it is of kind %d", kind))
	}
	return s, r.Finish("record")
}

// checkChunk returns an error unless a list is one or more whole receipts.
func checkChunk(list format.Receipts) error {
	size := 0
	for encoded := range encodings(list) {
		size += len(encoded)
	}
	if size == 0 || size != len(list) {
		return errMalformedReceipt
	}
	return nil
}

func readReceiptRecord(l *log, at Position) (receiptRecord, error) {
	data, err := l.read(at)
	if err != nil {
		return receiptRecord{}, err
	}
	s, err := decodeReceiptRecord(data)
	return s, l.damaged(at, err)
}
