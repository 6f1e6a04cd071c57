# Writes the other files of this folder from calls.vcf, imputed.vcf and imputed.sex, with PLINK 2.
plink2 --vcf calls.vcf --make-pgen --out hard
grep -v rs3 calls.vcf > biallelic.vcf
plink2 --vcf biallelic.vcf dosage=DS --make-pgen --out dosages
plink2 --pfile dosages --export A --out dosages
rm biallelic.vcf ./*.log
# BGEN, from dosages on an autosome and on X, where a and d are men.
plink2 --vcf imputed.vcf dosage=DS --update-sex imputed.sex --make-pgen --out imputed
plink2 --pfile imputed --export bgen-1.2 bits=16 ref-first --out imputed
rm imputed.pgen imputed.pvar imputed.psam
plink2 --bgen imputed.bgen ref-first --sample imputed.sample --export A --out imputed
rm ./*.log
