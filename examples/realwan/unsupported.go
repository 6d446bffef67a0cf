//go:build !linux

package main

import (
	"fmt"
	"os"
)

func main() {
	fmt.Fprintln(os.Stderr, "realwan: it needs Linux, for its network namespaces; examples/wan simulates a network on any system")
	os.Exit(1)
}
