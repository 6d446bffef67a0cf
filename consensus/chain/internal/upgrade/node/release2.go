//go:build release2

package main

import "github.com/odontoceti-bft/odontoceti/consensus/chain"

func changeSettings(*chain.Result) {}
