"""The fast fixed-order filters of Merched and Sayed, which cost O(M) a sample."""
