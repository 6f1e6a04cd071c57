# Writes the other files of this folder from calls.vcf, with PLINK 2.
plink2 --vcf calls.vcf --make-pgen --out hard
grep -v rs3 calls.vcf > biallelic.vcf
plink2 --vcf biallelic.vcf dosage=DS --make-pgen --out dosages
plink2 --pfile dosages --export A --out dosages
rm biallelic.vcf ./*.log
