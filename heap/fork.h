// The heap's part in fork. Every lock is held across it, so that all that they guard is whole.
#pragma once

void heap_before_fork(void);
void heap_after_fork_in_parent(void);
void heap_after_fork_in_child(void);
