// Package channel names the channels of a network in logs and errors.
package channel

import (
	"log/slog"
	"math"
	"strconv"
)

// A Number is that of an epoch, or Side.
type Number uint64

// Side is the channel that outlasts epochs. The mesh of a chain uses it.
const Side Number = math.MaxUint64

// String names the channel in a sentence.
func (n Number) String() string {
	if n == Side {
		return "the side channel"
	}
	return "epoch " + strconv.FormatUint(uint64(n), 10)
}

// Attr names the channel in a line of the log.
func (n Number) Attr() slog.Attr {
	if n == Side {
		return slog.String("channel", "side")
	}
	return slog.Uint64("epoch", uint64(n))
}
