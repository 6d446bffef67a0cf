package wal

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

const secondSegment = "0000000000000001-0000000000000003.wal"

// version1 returns a log as version 1 writes it. These bytes must never change.
func version1(t testing.TB) map[string][]byte {
	blocks := func(blocks ...string) (file []byte) {
		for _, text := range blocks {
			b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
			require.NoError(t, err)
			file = append(resize(file, int(alignUp(int64(len(file))))), b...)
		}
		return file
	}
	return map[string][]byte{
		firstSegment: blocks(
			`4f444f4e5457414c 01000000 0000000000000000 0000000000000000 73616c7473616c74 52917acb`,
			`73616c7473616c74 00000000 04000000 28000000 33129ae5 9ad339e8 6f726361
			 73616c7473616c74 01000000 00000000 28000000 00000000 83b7701a`,
			`73616c7473616c74 02000000 07000000 3c100000 e52e0c5d db2fead8 6e61727768616c`,
			`00100000 04000000 df79516b
			 20100000 00000000 92504f54
			 00200000 07000000 b3730b3a`),
		secondSegment: resize(blocks(
			`4f444f4e5457414c 01000000 0100000000000000 0300000000000000 53414c5453414c54 92f49da5
			 53414c5453414c54 00000000 06000000 00000000 b24a5e06 da1734d4 62656c756761`), 3*blockSize),
	}
}

func TestVersion1IsWritten(t *testing.T) {
	d := newFakeDisk(0)
	l, err := open(d, Options{SegmentBytes: 3 * blockSize}, strings.NewReader("saltsaltSALTSALT"))
	require.NoError(t, err)
	for _, batch := range [][][]byte{{[]byte("orca"), {}}, {[]byte("narwhal")}, {[]byte("beluga")}} {
		_, err := l.Append(batch...)
		require.NoError(t, err)
		require.NoError(t, l.Sync())
	}
	require.Equal(t, version1(t), d.contents())
}

func TestVersion1IsRead(t *testing.T) {
	d := newFakeDisk(0)
	for name, b := range version1(t) {
		d.put(name, b)
	}
	records, err := readAll(openFake(t, d, Options{}), 0)
	require.NoError(t, err)
	require.Equal(t, "orca,,narwhal,beluga", string(bytes.Join(records, []byte(","))))
}

// FuzzSegment reads arbitrary bytes as a sealed segment and as the last one. The
// latter is either refused untouched, or recovered with the same records that a
// reader saw before.
func FuzzSegment(f *testing.F) {
	golden := version1(f)
	f.Add(golden[firstSegment])
	f.Add(golden[firstSegment][:blockSize+30])
	// Without padding, mutations mostly hit something.
	s := salt([]byte("saltsalt"))
	dense := encodeHeader(segmentID{}, s)
	index := []byte(nil)
	for i, record := range []string{"orca", "", "narwhal"} {
		off := uint32(len(dense))
		ordinal := uint32(i)
		length := uint32(len(record))
		dense = append(appendFrame(dense, s, int64(off), frame{ordinal, length, off, checksum([]byte(record))}), record...)
		index = appendEntry(index, ordinal, entry{off, length})
	}
	f.Add(append(dense, index...))
	f.Add(appendFrame(encodeHeader(segmentID{}, s), s, headerSize, frame{length: 200 << 20}))

	f.Fuzz(func(t *testing.T, file []byte) {
		d := newFakeDisk(0)
		d.put(firstSegment, file)
		d.put(secondSegment, golden[secondSegment][:100])
		if records, err := readAll(openFake(t, d, Options{ReadOnly: true}), 0); err == nil {
			require.Len(t, records, 4)
		}

		d = newFakeDisk(0)
		d.put(firstSegment, file)
		l, err := open(d, Options{ReadOnly: true}, nil)
		if err != nil {
			require.Equal(t, err, requireRefused(t, d))
			return
		}
		want, err := readAll(l, 0)
		require.NoError(t, err)
		openFake(t, d, Options{SegmentBytes: blockSize})
		d.losePower()
		got, err := readAll(openFake(t, d, Options{ReadOnly: true}), 0)
		require.NoError(t, err)
		require.Equal(t, want, got)
	})
}
