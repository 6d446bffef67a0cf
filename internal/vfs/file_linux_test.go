package vfs

import (
	"bytes"
	"io"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestShortAndInterruptedWritesAreResumed(t *testing.T) {
	var got []byte
	calls := 0
	err := writeFully(manyBuffers(), 0, func(bufs [][]byte, off int64) (int, error) {
		require.EqualValues(t, len(got), off)
		calls++
		if calls%3 == 0 {
			return -1, syscall.EINTR
		}
		b := slices.Concat(bufs...)
		n := min(len(b), calls*150)
		got = append(got, b[:n]...)
		return n, nil
	})
	require.NoError(t, err)
	require.True(t, bytes.Equal(slices.Concat(manyBuffers()...), got))
}

func TestWriteWithoutProgressFails(t *testing.T) {
	err := writeFully(manyBuffers(), 0, func([][]byte, int64) (int, error) { return -1, syscall.ENOSPC })
	require.ErrorIs(t, err, syscall.ENOSPC)
	err = writeFully(manyBuffers(), 0, func([][]byte, int64) (int, error) { return 0, nil })
	require.ErrorIs(t, err, io.ErrShortWrite)
}
