package chainsim

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
)

// A Payment is a transaction whose bytes tell the application how to place it. Any other bytes count as the zero Payment.
type Payment struct {
	// Sender has no space. If it is empty, the payment has no Sequence.
	Sender   string
	Sequence format.Sequence
	Weight   format.Weight
	Fee      format.Priority
	// Expiry is the height from which the application refuses it, or 0.
	Expiry format.Height
}

const paymentMark = "$"

// Encode returns the transaction, padded to a size. The memo tells apart payments that are otherwise equal.
func (p Payment) Encode(memo any, size int) string {
	tx := fmt.Sprintf("%s%s %d %d %d %d %v", paymentMark, p.Sender, p.Sequence, p.Weight, p.Fee, p.Expiry, memo)
	return tx + strings.Repeat(" ", max(size-len(tx), 0))
}

func parsePayment(tx string) Payment {
	rest, marked := strings.CutPrefix(tx, paymentMark)
	if !marked {
		return Payment{}
	}
	field := func() (text string) {
		text, rest, _ = strings.Cut(rest, " ")
		return text
	}
	number := func() uint64 {
		n, _ := strconv.ParseUint(field(), 10, 64) // What is no number counts as 0.
		return n
	}
	return Payment{
		Sender:   field(),
		Sequence: format.Sequence(number()),
		Weight:   format.Weight(number()),
		Fee:      format.Priority(number()),
		Expiry:   format.Height(number()),
	}
}

// expired reports whether the application refuses the payment after the block of a height.
func (p Payment) expired(height format.Height) bool { return p.Expiry > 0 && height >= p.Expiry }

// payment returns what the world's application reads from a transaction.
func (w *World) payment(tx string) Payment {
	if !w.config.Payments {
		return Payment{}
	}
	return parsePayment(tx)
}
