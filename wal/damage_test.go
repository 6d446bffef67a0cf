package wal

import (
	"bytes"
	"crypto/rand"
	"testing"

	"github.com/stretchr/testify/require"
)

const firstSegment = "0000000000000000-0000000000000000.wal"

// requireRefused returns why neither a writer nor a reader can open the log,
// and checks that trying changes nothing.
func requireRefused(t *testing.T, d *fakeDisk) error {
	t.Helper()
	d.hook = func(op string) error {
		t.Errorf("%s on a log that is refused", op)
		return nil
	}
	_, err := open(d, Options{}, rand.Reader)
	require.Error(t, err)
	_, readOnlyErr := open(d, Options{ReadOnly: true}, rand.Reader)
	require.Equal(t, err, readOnlyErr)
	require.Zero(t, d.handles)
	return err
}

// threeBatches returns a closed log of three synced batches of two records, and
// where they are.
func threeBatches(t *testing.T) (*fakeDisk, []entry) {
	d := newFakeDisk(0)
	l := openFake(t, d, Options{SegmentBytes: 4 * blockSize})
	fill(t, l, 3, 2, 8)
	index := l.live[0].index
	require.NoError(t, l.Close())
	return d, index
}

func TestDamageToSyncedRecordsIsReported(t *testing.T) {
	d, index := threeBatches(t)
	d.put(segmentID{1, 6}.name(tempSuffix), nil) // not even this may be removed
	file := d.names[firstSegment].cache
	for _, e := range index[:4] {
		for off := e.start(); off < e.end(); off++ {
			file[off] ^= 0x10
			requireCorrupt(t, requireRefused(t, d), firstSegment, e.start())
			file[off] ^= 0x10
		}
	}
}

func TestDamageToTheHeaderIsReported(t *testing.T) {
	d, _ := threeBatches(t)
	file := d.names[firstSegment].cache
	for off := range headerSize {
		file[off] ^= 2
		err := requireRefused(t, d)
		if off >= 8 && off < 12 {
			require.ErrorContains(t, err, "this release reads only version 1")
		} else {
			requireCorrupt(t, err, firstSegment, 0)
		}
		file[off] ^= 2
	}
	d.put(firstSegment, nil)
	requireCorrupt(t, requireRefused(t, d), firstSegment, 0)
}

func TestWitnessIsFoundAcrossReadBuffers(t *testing.T) {
	// A second write after a sync has begun lies anywhere in its block.
	for witness := int64(readAheadBytes - frameSize); witness < readAheadBytes+2*headerSize; witness++ {
		d := newFakeDisk(0)
		s := salt{1, 2, 3, 4, 5, 6, 7, 8}
		file := resize(encodeHeader(segmentID{}, s), int(witness))
		d.put(firstSegment, appendFrame(file, s, witness, frame{ordinal: 9, synced: 100}))
		requireCorrupt(t, requireRefused(t, d), firstSegment, blockSize)
	}
}

func TestTornTailIsDroppedForGood(t *testing.T) {
	d, index := threeBatches(t)
	d.names[firstSegment].cache[index[4].end()-1]++

	before := d.contents()
	l := openFake(t, d, Options{ReadOnly: true})
	records, err := readAll(l, 0)
	require.NoError(t, err)
	require.Len(t, records, 4)
	require.NoError(t, l.Close())
	require.Equal(t, before, d.contents())

	// Were this written over the torn record, intact record 5 would follow it.
	l = openFake(t, d, Options{})
	fill(t, l, 1, 1, 8)
	require.NoError(t, l.Close())
	_, next := openFake(t, d, Options{}).Bounds()
	require.EqualValues(t, 5, next)
}

func TestRecordCannotPassForAFrame(t *testing.T) {
	for _, knowsSalt := range []bool{false, true} {
		d := newFakeDisk(0)
		l := openFake(t, d, Options{})
		// The forger knows all but the salt. With it, the forgery would work.
		guess := salt{}
		if knowsSalt {
			guess = l.live[0].salt
		}
		const at = blockSize + frameSize
		_, err := l.Append(appendFrame(nil, guess, at, frame{ordinal: 1, synced: at}))
		require.NoError(t, err)
		require.NoError(t, l.Close())
		d.names[firstSegment].cache[blockSize]++

		_, err = open(d, Options{}, rand.Reader)
		require.Equal(t, knowsSalt, err != nil, "error: %v", err)
	}
}

// fourSegments returns a closed log with two records in each segment.
func fourSegments(t *testing.T) (*fakeDisk, []string) {
	d := newFakeDisk(0)
	l := openFake(t, d, Options{SegmentBytes: 2 * blockSize})
	fill(t, l, 1, 2, 8)
	fill(t, l, 3, 2, 4040)
	require.NoError(t, l.Close())
	names, _ := d.List()
	require.Len(t, names, 4)
	return d, names
}

func TestMissingSegmentIsReported(t *testing.T) {
	d, names := fourSegments(t)
	l := openFake(t, d, Options{ReadOnly: true})
	delete(d.names, names[1])
	_, err := readAll(l, 0)
	requireCorrupt(t, err, names[1], 0)
	require.NoError(t, l.Close())

	requireCorrupt(t, requireRefused(t, d), names[2], 0)
}

func TestDamageToASealedSegmentIsReportedWhenRead(t *testing.T) {
	const second, index = headerSize + frameSize + 4040, 2 * blockSize
	for name, c := range map[string]struct {
		damage func(file []byte) []byte
		good   int
		offset int64
	}{
		"header": {func(b []byte) []byte {
			b[30]++
			return b
		}, 2, 0},
		"frame": {func(b []byte) []byte {
			b[second+12]++
			return b
		}, 3, second},
		"record": {func(b []byte) []byte {
			b[second+99]++
			return b
		}, 3, second},
		"index": {func(b []byte) []byte {
			b[index+entrySize]++
			return b
		}, 3, index + entrySize},
		"shortened": {func(b []byte) []byte { return b[:index+entrySize] }, 2, index - entrySize},
		"extended":  {func(b []byte) []byte { return resize(b, len(b)+entrySize) }, 2, index + entrySize},
		"emptied":   {func(b []byte) []byte { return b[:headerSize] }, 2, headerSize},
		"huge length": {func(b []byte) []byte {
			appendEntry(b[:index], 0, entry{headerSize, 200 << 20})
			return b
		}, 2, index},
	} {
		t.Run(name, func(t *testing.T) {
			d, names := fourSegments(t)
			damaged := c.damage(d.contents()[names[1]])
			d.put(names[1], damaged)
			l := openFake(t, d, Options{})
			records, err := readAll(l, 0)
			requireCorrupt(t, err, names[1], c.offset)
			require.Len(t, records, c.good)
			require.True(t, bytes.Equal(damaged, d.contents()[names[1]]))

			records, err = readAll(l, 4)
			require.NoError(t, err)
			require.Len(t, records, 4)
		})
	}
}
