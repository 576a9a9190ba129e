package courier

import "time"

// workerIdles is how long a worker waits for another task.
const workerIdles = 5 * time.Second

// start runs task at once, by an idle worker if there is one. Packing a message
// needs a deep stack, which a new goroutine would have to grow again each time.
// The caller must wait for the task before the courier's own work ends.
func (c *Courier) start(task func()) {
	select {
	case c.idle <- task:
		return
	default:
	}
	c.tasks.Go(func() {
		patience := time.NewTimer(workerIdles)
		defer patience.Stop()
		for {
			task()
			patience.Reset(workerIdles)
			select {
			case task = <-c.idle:
			case <-patience.C:
				return
			case <-c.ctx.Done():
				return
			}
		}
	})
}
