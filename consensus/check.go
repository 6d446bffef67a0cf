package consensus

import (
	"fmt"
	"math/bits"
	"runtime/debug"
)

// guardCheck turns a panic into a refusal. Otherwise one transaction would kill every honest process.
func (c *Core) guardCheck(check func([]byte) error) func([]byte) error {
	if check == nil {
		return nil
	}
	return func(tx []byte) (err error) {
		defer func() {
			p := recover()
			if p == nil {
				return
			}
			err = fmt.Errorf("Config.Check panicked: %.300v", fmt.Sprint(p)) // it may repeat the transaction
			if count := c.panics.Add(1); bits.OnesCount64(count) == 1 {
				c.config.Logger.Error("refused a transaction", "count", count, "error", err, "stack", string(debug.Stack()))
			}
		}()
		return check(tx)
	}
}
