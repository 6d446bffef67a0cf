package storagetest_test

import (
	"bytes"
	"errors"
	"iter"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/wal/storagetest"
)

// A flawed storage is correct but for the flaw that it names.
type flawed struct {
	flaw    string
	mu      sync.Mutex
	first   uint64
	records [][]byte // by position
	buffer  []byte
	opened  int
	closed  int
	hidden  uint64 // records before it fail, though Bounds includes them
}

func (f *flawed) open() (storagetest.Storage, error) {
	f.opened++
	switch n := len(f.records); {
	case f.flaw == "loses a record on reopening" && n > 0:
		f.records = f.records[:n-1]
	case f.flaw == "forgets its position when empty" && f.first == uint64(n):
		f.first = 0
		f.records = nil
	case f.flaw == "counts from 1" && n == 0:
		f.first = 1
		f.records = [][]byte{nil}
	}
	return f, nil
}

func (f *flawed) Close() error { f.closed++; return f.failsIf("fails to close") }
func (f *flawed) Sync() error  { return f.failsIf("fails to sync") }

func (f *flawed) failsIf(flaw string) error {
	if f.flaw == flaw {
		return errors.New(flaw)
	}
	return nil
}

func (f *flawed) Bounds() (first, next uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.first, uint64(len(f.records))
}

func (f *flawed) Append(records ...[]byte) (uint64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	first := len(f.records)
	for _, r := range records {
		switch {
		case f.flaw == "retains the append buffer":
			f.records = append(f.records, r)
		case f.flaw == "drops empty records" && len(r) == 0:
		case f.flaw == "drops repeats" && len(r) > 9 && len(f.records) > 0 && bytes.Equal(r, f.records[len(f.records)-1]):
		case f.flaw == "takes zeros for padding" && bytes.HasSuffix(r, make([]byte, 8)):
			f.records = append(f.records, bytes.Clone(bytes.TrimRight(r, "\x00")))
		case f.flaw == "cuts large records":
			f.records = append(f.records, bytes.Clone(r[:min(len(r), 4<<20)]))
		case f.flaw == "appends to the append buffer":
			f.records = append(f.records, bytes.Clone(append(r, 0)[:len(r)]))
		default:
			f.records = append(f.records, bytes.Clone(r))
		}
		if f.flaw == "modifies the append buffer" {
			clear(r)
		}
	}
	if f.flaw == "returns the last position" && len(records) > 0 {
		first = len(f.records) - 1
	}
	return uint64(first), nil
}

func (f *flawed) Trim(before uint64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.flaw == "trims too much" && before > 0 && before < uint64(len(f.records)) {
		before++
	}
	if f.flaw == "trims by 32 bits" {
		before = uint64(uint32(before))
	}
	if before <= uint64(len(f.records)) {
		switch f.flaw {
		case "trims backwards":
			f.first = before
		case "moves its bounds late":
			f.first = f.hidden
			f.hidden = max(f.hidden, before)
			if before < 1200 { // so that only an overtaken loop meets the flaw
				f.first = f.hidden
			}
		default:
			f.first = max(f.first, before)
		}
	} else if f.flaw != "trims past the end" {
		return errors.New("past the end")
	}
	return nil
}

func (f *flawed) Read(from uint64) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		first, end := f.Bounds()
		switch {
		case f.flaw == "reads by 32 bits":
			from = uint64(uint32(from))
		case f.flaw == "skips what is trimmed":
			from = max(from, first)
		case f.flaw == "reads one page":
			end = min(end, from+1000)
		case f.flaw == "fails at the end" && from == end:
			yield(nil, errors.New("end of file"))
			return
		}
		if from > end && f.flaw != "reads past the end" {
			yield(nil, errors.New("past the end"))
		}
		for pos := from; pos < end; pos++ {
			record, err := f.record(pos)
			if now, _ := f.Bounds(); now > first && err == nil {
				switch f.flaw {
				case "keeps its index when a trim shifts the records":
					record, err = f.record(min(pos+now-first, end-1))
				case "fails after any trim":
					err = errors.New("the log has changed")
				}
			}
			if err != nil && pos > from && f.flaw == "stops silently when overtaken" {
				return
			}
			if !yield(record, err) || err != nil && f.flaw != "goes on after an error" {
				return
			}
		}
	}
}

func (f *flawed) record(pos uint64) ([]byte, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case pos < max(f.first, f.hidden):
		return nil, errors.New("trimmed")
	case f.flaw == "reuses the read buffer":
		f.buffer = append(f.buffer[:0], f.records[pos]...)
		return f.buffer, nil
	case f.flaw == "yields its own copy":
		return f.records[pos], nil
	}
	return bytes.Clone(f.records[pos]), nil
}

func TestFlawsAreFound(t *testing.T) {
	for flaw, want := range map[string]string{
		"none":                            "",
		"loses a record on reopening":     "reopening: Bounds()",
		"forgets its position when empty": "reopening after trimming everything: Bounds() = (0, 0)",
		"retains the append buffer":       "appending: position 0 holds",
		"modifies the append buffer":      "Append() modified its argument",
		"drops empty records":             "appending: Bounds() = (0, 1)",
		"returns the last position":       "Append() returned position",
		"trims too much":                  "after Trim(1): Bounds() = (2,",
		"trims past the end":              "Trim() past the end",
		"reads past the end":              "yielded no error",
		"stops silently when overtaken":   "without an error",
		"reuses the read buffer":          "a slice changed after Read yielded it",
		"yields its own copy":             "after changing the slices",
		"counts from 1":                   "a new log: Bounds() = (1, 1)",
		"fails to close":                  "Close(): fails",
		"fails to sync":                   "Sync(): fails",
		"drops repeats":                   "appending: Append() returned position",
		"takes zeros for padding":         "holds 0 bytes",
		"cuts large records":              "holds 4194304 bytes",
		"appends to the append buffer":    "wrote past the end",
		"trims by 32 bits":                "Trim() past the end",
		"trims backwards":                 "Bounds() fell",
		"moves its bounds late":           "which Bounds() still includes",
		"reads by 32 bits":                "Read(4294967296), out of bounds",
		"skips what is trimmed":           "Read(0), out of bounds",
		"reads one page":                  "stopped before position 1000",
		"fails at the end":                "end of file",
		"goes on after an error":          "yielded more than an error",
		"fails after any trim":            "the log has changed",

		"keeps its index when a trim shifts the records": " holds ",
	} {
		t.Run(flaw, func(t *testing.T) {
			f := &flawed{flaw: flaw}
			err := storagetest.TestStorage(storagetest.Config{Open: f.open, Durable: true})
			if want == "" {
				require.NoError(t, err)
			} else {
				require.ErrorContains(t, err, want)
			}
			require.Equal(t, f.opened, f.closed)
		})
	}
}

func TestOpenIsRequired(t *testing.T) {
	require.ErrorContains(t, storagetest.TestStorage(storagetest.Config{}), "Config.Open")

	nothing := func() (storagetest.Storage, error) { return nil, nil }
	require.ErrorContains(t, storagetest.TestStorage(storagetest.Config{Open: nothing}), "neither a storage")
	require.ErrorContains(t, storagetest.TestStorage(storagetest.Config{Open: nothing, Timeout: -1}), "Config.Timeout")

	broken := errors.New("broken")
	open := func() (storagetest.Storage, error) { return nil, broken }
	require.ErrorIs(t, storagetest.TestStorage(storagetest.Config{Open: open}), broken)
}
