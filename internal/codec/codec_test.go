package codec

import (
	"encoding/hex"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/crypto"
)

const kindSample Kind = 7

// A sample has one field of each type.
type sample struct {
	u8        uint8
	u16       uint16
	u32       uint32
	u64       uint64
	varint    uint64
	flag      bool
	bytes     []byte
	list      []uint16
	digest    crypto.Digest
	signature crypto.Signature
}

func newSample() sample {
	return sample{1, 2, 3, 4, 300, true, []byte("ab"), []uint16{5, 6}, crypto.Digest{8}, crypto.Signature{9}}
}

func (s sample) encode() []byte {
	w := Begin(kindSample, 0)
	w.U8(s.u8)
	w.U16(s.u16)
	w.U32(s.u32)
	w.U64(s.u64)
	w.Varint(s.varint)
	w.Flag(s.flag)
	w.Bytes(s.bytes)
	WriteList(&w, s.list, w.U16)
	w.Digest(s.digest)
	w.Signature(s.signature)
	return w
}

func decodeSample(data []byte) (sample, error) {
	r := OpenAs(kindSample, data)
	s := sample{
		r.U8(), r.U16(), r.U32(), r.U64(), r.Varint(math.MaxUint64), r.Flag(),
		r.Bytes(), ReadList(r, 2, r.U16), r.Digest(), r.Signature(),
	}
	return s, r.Finish("sample")
}

func TestFieldsHaveTheirSpecifiedBytes(t *testing.T) {
	want := "0107" + "01" + "0002" + "00000003" + "0000000000000004" + "ac02" + "01" + "000000026162" + "0000000200050006" +
		"08" + strings.Repeat("00", 31) + "09" + strings.Repeat("00", 63)
	require.Equal(t, want, hex.EncodeToString(newSample().encode()))
}

func TestOnlyTheWholeEncodingDecodes(t *testing.T) {
	for _, s := range []sample{newSample(), {}} {
		data := s.encode()
		decoded, err := decodeSample(data)
		require.NoError(t, err)
		require.Equal(t, s, decoded)
		for size := range data {
			_, err = decodeSample(data[:size])
			require.EqualError(t, err, "malformed sample: it is cut short", size)
		}
		_, err = decodeSample(append(data, 0))
		require.ErrorContains(t, err, "1 bytes too many")
	}
}

func TestBadFieldsAreNamed(t *testing.T) {
	varint := func(r *Reader) { r.Varint(300) }
	for _, c := range []struct {
		data []byte
		read func(*Reader)
		want string
	}{
		{[]byte{2}, func(r *Reader) { r.Flag() }, "neither 0 nor 1"},
		{[]byte{0x81, 0}, varint, "padded"},
		{[]byte{0xad, 2}, varint, "above 300"},
		{slices.Repeat([]byte{0xff}, 11), varint, "above 300"},
		{[]byte{0xff, 0xff, 0xff, 0xff, 0}, func(r *Reader) { r.Bytes() }, "cut short"},
		{[]byte{0xff, 0xff, 0xff, 0xff, 0}, func(r *Reader) { ReadList(r, 1, r.U8) }, "cut short"},
		{[]byte{0}, func(r *Reader) { r.Raw(-1) }, "cut short"},
	} {
		r := NewReader(c.data)
		c.read(r)
		require.ErrorContains(t, r.Err(), c.want)
	}
	require.ErrorContains(t, OpenAs(kindSample, []byte("{}")).Err(), "JSON")
	require.ErrorContains(t, OpenAs(kindSample, []byte{2, 7}).Err(), "version is 2")
	require.ErrorContains(t, OpenAs(kindSample, []byte{1, 8}).Err(), "kind is 8, not 7")
}

func TestReadingStopsAtTheFirstFailure(t *testing.T) {
	first := errors.New("first")
	r := NewReader([]byte{0, 0, 0, 3, 1, 2, 3})
	r.Fail(nil)
	calls := 0
	list := ReadList(r, 1, func() uint8 {
		calls++
		r.Fail(first)
		return r.U8()
	})
	require.Nil(t, list)
	require.Equal(t, 1, calls)
	require.Zero(t, r.U8())
	require.Empty(t, r.Tail())
	require.ErrorIs(t, r.Finish("list"), first)
}

func TestAppendingToAFieldLeavesTheNextAlone(t *testing.T) {
	r := NewReader([]byte{0, 0, 0, 1, 'a', 'b'})
	require.Equal(t, "ax", string(append(r.Bytes(), 'x')))
	require.Equal(t, 1, r.Len())
	require.Equal(t, "b", string(r.Tail()))
}

func FuzzEachValueHasOneEncoding(f *testing.F) {
	f.Add(newSample().encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := decodeSample(data); err == nil {
			require.Equal(t, data, s.encode())
		}
	})
}
