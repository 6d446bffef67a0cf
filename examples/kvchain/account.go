package main

import (
	"fmt"
	"math/bits"
)

// nonceRange is how many transfers a sender may have in flight.
const nonceRange = 64

// An account counts its nonces from 0. Transfers may be committed out of order, so
// demanding the very next nonce would refuse honest ones. It takes any unused nonce
// among the next nonceRange instead.
type account struct {
	Balance uint64
	// Next is the lowest unused nonce. Bit i of Used says that Next+i is used.
	Next, Used uint64
}

func (a account) hasUsed(nonce uint64) bool {
	return nonce < a.Next || a.Used>>(nonce-a.Next)&1 == 1
}

func (a *account) use(nonce uint64) error {
	if a.hasUsed(nonce) {
		return fmt.Errorf("nonce %d is used", nonce)
	}
	if nonce-a.Next >= nonceRange {
		return fmt.Errorf("nonce %d is too far ahead of the unused nonce %d", nonce, a.Next)
	}
	a.Used |= 1 << (nonce - a.Next)
	run := bits.TrailingZeros64(^a.Used)
	a.Next += uint64(run)
	a.Used >>= run
	return nil
}
