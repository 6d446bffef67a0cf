package transport

import (
	"bytes"
	"encoding/binary"
	"io"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/internal/limits"
)

func encodeFrames(t testing.TB, msgs ...[]byte) []byte {
	var stream bytes.Buffer
	w := newFrameWriter(&stream)
	for _, msg := range msgs {
		require.NoError(t, w.write(msg))
	}
	require.NoError(t, w.flush())
	return stream.Bytes()
}

func readFrame(r *frameReader) ([]byte, error) {
	size, err := r.readSize()
	if err != nil {
		return nil, err
	}
	return r.readMessage(size)
}

func TestFrameFormat(t *testing.T) {
	require.Equal(t, "\x00\x00\x00\x02hi\x00\x00\x00\x00", string(encodeFrames(t, []byte("hi"), nil)))
}

func TestBuffersGrowOnlyAsBytesArrive(t *testing.T) {
	stream := bytes.NewReader(encodeFrames(t, randomBytes(1, 1<<20), randomBytes(2, limits.Message)))
	var asked []int
	r := frameReader{limit: limits.Message, src: readerFunc(func(p []byte) (int, error) {
		asked = append(asked, len(p))
		return stream.Read(p)
	})}
	for range 2 {
		_, err := readFrame(&r)
		require.NoError(t, err)
	}
	require.Equal(t, []int{headerSize, 64 << 10, 192 << 10, 768 << 10, headerSize, 4 << 20, 64 << 10}, asked)

	// By now the connection has earned a buffer of any size at once.
	stream.Reset(encodeFrames(t, randomBytes(3, limits.Message)))
	asked = nil
	_, err := readFrame(&r)
	require.NoError(t, err)
	require.Equal(t, []int{headerSize, limits.Message}, asked)
}

func FuzzFrameReader(f *testing.F) {
	f.Add(encodeFrames(f, []byte("a"), nil, []byte("bc")), uint32(0))
	f.Add([]byte{0, 1, 0, 1}, uint32(baseAllowance+1))
	f.Add(binary.BigEndian.AppendUint32(nil, limits.Message), uint32(100))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 1}, uint32(0))
	f.Add([]byte{0, 0}, uint32(0))
	// padding reaches large frames without large inputs.
	f.Fuzz(func(t *testing.T, data []byte, padding uint32) {
		rest := append(bytes.Clone(data), bytes.Repeat([]byte{1}, int(padding%(5*baseAllowance)))...)
		src := iotest.HalfReader(bytes.NewReader(rest))
		arrived := 0
		r := frameReader{limit: limits.Message, src: readerFunc(func(p []byte) (int, error) {
			if len(p) > max(baseAllowance, allowanceFactor*arrived) {
				t.Fatalf("a buffer of %d bytes after %d have arrived", len(p), arrived)
			}
			n, err := src.Read(p)
			arrived += n
			return n, err
		})}
		for {
			msg, err := readFrame(&r)
			if len(rest) < headerSize {
				require.Error(t, err)
				require.Equal(t, len(rest) == 0, err == io.EOF) //nolint:errorlint // only a clean end is unwrapped
				return
			}
			size := int64(binary.BigEndian.Uint32(rest))
			rest = rest[headerSize:]
			if size > limits.Message || size > int64(len(rest)) {
				require.Error(t, err)
				return
			}
			require.NoError(t, err)
			require.True(t, bytes.Equal(rest[:size], msg))
			require.EqualValues(t, size, cap(msg))
			rest = rest[size:]
		}
	})
}
